"""Discrete HMMs, which read a vector quantiser's labels without decoding them."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import embedding_bag

from dsr.acoustic.base import AcousticModel, multinomial_likelihood
from dsr.stage import stored_as


@stored_as("discrete")
class DiscreteLabels(AcousticModel):
    """Each state has a table for each field of `widths` bits, and takes the fields to be independent."""

    reads = "labels"
    typical_scale = 0.25
    log_probabilities: Tensor  # (state, label), the fields one after another
    starts: Tensor

    def __init__(self, widths: list[int], states: PositiveInt, pseudo_count: PositiveFloat = 0.3) -> None:
        super().__init__()
        self.states, self.sizes, self.pseudo_count = states, [2**width for width in widths], pseudo_count
        self.register_buffer("starts", torch.tensor([0, *self.sizes[:-1]]).cumsum(dim=0), persistent=False)
        self.register_buffer("log_probabilities", torch.zeros(states, sum(self.sizes)))

    def forward(self, labels: Tensor) -> Tensor:
        scores = embedding_bag((labels + self.starts).flatten(0, 1), self.log_probabilities.T.contiguous(), mode="sum")
        return scores.view(*labels.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return self.log_probabilities.new_zeros(len(frames), sum(self.sizes)).scatter_(1, frames + self.starts, 1.0)

    def m_step(self, counts: Tensor) -> None:
        fields = (counts + self.pseudo_count).split(self.sizes, dim=1)
        self.log_probabilities.copy_(
            torch.cat([field / field.sum(dim=1, keepdim=True) for field in fields], dim=1).log()
        )

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        return torch.stack([multinomial_likelihood(field) for field in statistics.split(self.sizes, dim=-1)]).sum(dim=0)
