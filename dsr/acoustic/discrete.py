"""Discrete HMMs, which read a vector quantiser's labels without decoding them."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import embedding_bag

from dsr.acoustic.base import AcousticModel, multinomial_likelihood
from dsr.stage import register


@register("discrete")
class DiscreteLabels(AcousticModel):
    """Discrete output distributions: a table for each state and each field of `widths` bits, taken as independent."""

    reads = "labels"
    typical_scale = 0.25
    log_probabilities: Tensor  # (state, label), the fields one after another
    starts: Tensor  # (field,) where each field's labels begin

    def __init__(self, widths: list[int], states: PositiveInt, pseudo_count: PositiveFloat = 0.3) -> None:
        super().__init__()
        self.states = states
        self.sizes = [2**width for width in widths]
        self.pseudo_count = pseudo_count
        self.register_buffer("starts", torch.tensor([0, *self.sizes[:-1]]).cumsum(dim=0), persistent=False)
        self.register_buffer("log_probabilities", torch.zeros(states, sum(self.sizes)))

    def forward(self, labels: Tensor) -> Tensor:
        columns = (labels + self.starts).flatten(0, 1)
        scores = embedding_bag(columns, self.log_probabilities.T.contiguous(), mode="sum")
        return scores.view(*labels.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """Each field's label, one-hot."""
        zeros = self.log_probabilities.new_zeros(len(frames), sum(self.sizes))
        return zeros.scatter_(1, frames + self.starts, 1.0)

    def m_step(self, counts: Tensor) -> None:
        fields = (counts + self.pseudo_count).split(self.sizes, dim=1)
        frequencies = [field / field.sum(dim=1, keepdim=True) for field in fields]
        self.log_probabilities.copy_(torch.cat(frequencies, dim=1).log())

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        fields = statistics.split(self.sizes, dim=-1)
        return torch.stack([multinomial_likelihood(field) for field in fields]).sum(dim=0)
