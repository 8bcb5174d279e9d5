"""Tied posteriors: every state mixes the same scaled class posteriors with weights of its own."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from dsr.acoustic.base import AcousticModel, class_priors, multinomial_likelihood
from dsr.stage import register

_TINY = 1e-20
_PSEUDO_COUNT = 1e-6


@register("tied")
class TiedPosteriors(AcousticModel):
    """Tied posteriors: log p(x | state i) = log sum_j c_ij P(j | x) / P(j), up to a constant.

    No weight c_ij falls below `floor`, so a state survives a frame in which none of its classes was sent.
    Unless it is `scaled`, P(j) stays uniform.

    A network is too sure of its own training speech, so maximum likelihood drives each state's weights onto one class.
    Re-estimation takes a share of `smoothing` of them from the state's mean posteriors, which is their first estimate.

    The server computes the same sum without torch, in its scoring tables and in `dsr.search.sparse_frames`.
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
        smoothing: Annotated[float, Field(ge=0, le=1)] = 0.0,
    ) -> None:
        super().__init__()
        self.states = states
        self.floor = floor
        self.scaled = scaled
        self.smoothing = smoothing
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
        """(..., class) to (..., state). Under autocast, only the product has less precision."""
        likelihoods = (posteriors @ (self.weights / self.priors).T).to(posteriors.dtype)
        return likelihoods.clamp(min=_TINY).log()

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """Each class's responsibility for the frame, for the weights, and then the posteriors, for the priors."""
        terms = frames * (self.weights / self.priors)[states]
        responsibilities = terms / terms.sum(dim=1, keepdim=True).clamp(min=_TINY)
        return torch.cat([responsibilities, frames], dim=1)

    def m_step(self, counts: Tensor) -> None:
        responsibilities, posteriors = counts.chunk(2, dim=1)
        smoothed = torch.lerp(_shares(responsibilities), _shares(posteriors), self.smoothing)
        self.logits.data.copy_(smoothed.log())
        if self.scaled:
            self.priors.copy_(class_priors(posteriors))

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        responsibilities = statistics[..., : len(self.priors)]
        return multinomial_likelihood(responsibilities)


def _shares(counts: Tensor) -> Tensor:
    """Of each state's counts, (state, class)."""
    counts = counts + _PSEUDO_COUNT
    return counts / counts.sum(dim=1, keepdim=True)
