"""Tied posteriors: every state mixes the same scaled class posteriors with weights of its own."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from dsr.acoustic.base import AcousticModel, Counts, Occupancy
from dsr.stage import stored_as

_TINY = 1e-20


@stored_as("tied")
class TiedPosteriors(AcousticModel):
    """log p(x | state i) = log sum_j c_ij P(j | x) / P(j), up to a term that all states share.

    No weight c_ij falls below `floor`, so a state survives a frame in which none of its classes was sent.
    """

    reads = "posteriors"
    typical_scale = 0.5
    priors: Tensor

    def __init__(
        self, inputs: PositiveInt, states: PositiveInt, floor: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    ) -> None:
        super().__init__()
        self.states, self.floor = states, floor
        self.logits = nn.Parameter(torch.zeros(states, inputs))
        self.register_buffer("priors", torch.full((inputs,), 1 / inputs))

    @property
    def weights(self) -> Tensor:
        """(state, class), each row summing to one."""
        return (self.logits.softmax(dim=1) + self.floor) / (1 + self.floor * len(self.priors))

    def forward(self, posteriors: Tensor) -> Tensor:
        return (posteriors @ (self.weights / self.priors).T).clamp(min=_TINY).log()

    def count(self, occupancy: Occupancy) -> Counts:
        shares = occupancy.frames * (self.weights / self.priors)[occupancy.states]
        shares *= (occupancy.weights / shares.sum(dim=1).clamp(min=_TINY))[:, None]
        posteriors = occupancy.frames * occupancy.weights[:, None]
        return {"shares": self.sum_by_state(shares, occupancy.states), "posteriors": self.sum_by_state(posteriors, occupancy.states)}

    def update(self, counts: Counts) -> None:
        shares = counts["shares"] + 1e-6
        self.logits.data.copy_((shares / shares.sum(dim=1, keepdim=True)).log())
        self.priors.copy_(class_priors(counts["posteriors"]))


def class_priors(posteriors: Tensor) -> Tensor:
    """The classes' relative frequencies, from their posteriors summed for each state, (state, class).

    A class that the training data hardly shows is floored, or each time it is sent would outweigh all others.
    """
    return (posteriors.sum(dim=0) / posteriors.sum()).clamp(min=0.01 / posteriors.shape[1])
