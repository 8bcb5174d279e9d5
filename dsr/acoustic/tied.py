"""Tied posteriors: every state mixes the same scaled class posteriors with weights of its own."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from dsr.acoustic.base import AcousticModel, class_priors, multinomial_likelihood
from dsr.stage import stored_as

_TINY = 1e-20


@stored_as("tied")
class TiedPosteriors(AcousticModel):
    """log p(x | state i) = log sum_j c_ij P(j | x) / P(j), up to a term that all states share.

    No weight c_ij falls below `floor`, so a state survives a frame in which none of its classes was sent.
    Unless it is `scaled`, P(j) stays uniform.
    """

    reads = "posteriors"
    typical_scale = 0.25
    shared = ("priors",)
    priors: Tensor

    def __init__(
        self,
        inputs: PositiveInt,
        states: PositiveInt,
        floor: Annotated[float, Field(gt=0, lt=1)] = 1e-4,
        scaled: bool = True,
    ) -> None:
        super().__init__()
        self.states, self.floor, self.scaled = states, floor, scaled
        self.logits = nn.Parameter(torch.zeros(states, inputs))
        self.register_buffer("priors", torch.full((inputs,), 1 / inputs))

    @property
    def weights(self) -> Tensor:
        """(state, class), each row summing to one."""
        return (self.logits.softmax(dim=1) + self.floor) / (1 + self.floor * len(self.priors))

    @property
    def mixture_weights(self) -> Tensor:
        return self.weights

    def forward(self, posteriors: Tensor) -> Tensor:
        return (posteriors @ (self.weights / self.priors).T).clamp(min=_TINY).log()

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """Each class's share in explaining the frame, for the weights, and then the posteriors, for the priors."""
        shares = frames * (self.weights / self.priors)[states]
        return torch.cat([shares / shares.sum(dim=1, keepdim=True).clamp(min=_TINY), frames], dim=1)

    def m_step(self, counts: Tensor) -> None:
        shares, posteriors = counts.chunk(2, dim=1)
        self.logits.data.copy_((shares + 1e-6).log().log_softmax(dim=1))
        if self.scaled:
            self.priors.copy_(class_priors(posteriors))

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        return multinomial_likelihood(statistics[..., : len(self.priors)])
