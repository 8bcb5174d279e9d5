"""Fixed posteriors: the classic hybrid of Bourlard and Morgan, in which each state reads one class."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.acoustic.base import AcousticModel, class_priors
from dsr.stage import register


@register("fixed")
class FixedPosteriors(AcousticModel):
    """Scaled likelihoods: log p(x | state) = log P(its class | x) / P(its class).

    A class that was not sent has the posterior `floor`.
    """

    reads = "posteriors"
    typical_scale = 0.25
    learns_states = False
    priors: Tensor

    def __init__(
        self, inputs: PositiveInt, state_classes: list[int], floor: Annotated[float, Field(ge=0, lt=1)] = 0.0
    ) -> None:
        super().__init__()
        self.states = len(state_classes)
        self.state_classes = state_classes
        self.floor = floor
        self.register_buffer("priors", torch.full((inputs,), 1 / inputs))

    def forward(self, posteriors: Tensor) -> Tensor:
        scaled_likelihoods = posteriors.clamp(min=self.floor) / self.priors
        return scaled_likelihoods.log()[..., self.state_classes]

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return frames

    def m_step(self, counts: Tensor) -> None:
        self.priors.copy_(class_priors(counts))
