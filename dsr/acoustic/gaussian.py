"""Mixtures of diagonal Gaussians, grown by splitting."""

import math

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import stored_as

_BLOCK_VALUES = 1 << 18  # densities computed at once: they stay in the CPU's cache
_MIN_FRAMES = 3.0  # a Gaussian that explains fewer keeps its old mean and variance
_SPLIT_STEP = 0.2  # standard deviations between a Gaussian and each of its halves


@stored_as("gaussian")
class GaussianMixtures(AcousticModel):
    """Starts with one standard Gaussian a state and grows to `mixtures`, or `pause_mixtures` in `pause_states`.

    Features are standardised, so `variance_floor` is a share of the global variance.
    """

    reads = "features"
    typical_scale = 0.08
    means: Tensor  # (state, mixture, feature)
    variances: Tensor
    weights: Tensor  # (state, mixture); zero marks a Gaussian that is not in use yet

    def __init__(
        self,
        inputs: PositiveInt,
        states: PositiveInt,
        pause_states: list[int],
        mixtures: PositiveInt = 3,
        pause_mixtures: PositiveInt | None = None,
        variance_floor: PositiveFloat = 0.01,
    ) -> None:
        super().__init__()
        self.states, self.variance_floor = states, variance_floor
        self.sizes = [(pause_mixtures or mixtures) if state in pause_states else mixtures for state in range(states)]
        self.register_buffer("means", torch.zeros(states, max(self.sizes), inputs))
        self.register_buffer("variances", torch.ones_like(self.means))
        self.register_buffer("weights", torch.eye(1, max(self.sizes)).repeat(states, 1))

    def forward(self, features: Tensor) -> Tensor:
        coefficients = self._coefficients().transpose(0, 1).flatten(0, 1).T
        scores = []
        for block in features.flatten(0, 1).split(max(64, _BLOCK_VALUES // coefficients.shape[1])):
            densities = (_moments(block) @ coefficients).unflatten(1, (-1, self.states))
            highest = densities.amax(dim=1, keepdim=True)
            # Clamped, because exp() is many times slower where its result underflows.
            scores.append(highest[:, 0] + densities.sub_(highest).clamp_(min=-30).exp_().sum(dim=1).log())
        return torch.cat(scores).view(*features.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return _moments(frames)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """(state, mixture, moment)."""
        coefficients = self._coefficients()
        sums = torch.zeros(*self.weights.shape, coefficients.shape[2], dtype=torch.float64, device=frames.device)
        in_order, order = states.sort(stable=True)
        present, sizes = (part.tolist() for part in in_order.unique_consecutive(return_counts=True))
        groups = zip(present, _moments(frames[order]).split(sizes), weights[order].split(sizes), strict=True)
        for state, moments, occupancy in groups:
            shares = (coefficients[state] @ moments.T).softmax(dim=0) * occupancy
            sums[state, : len(shares)] = shares @ moments
        return sums

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        first, second, frames = self._split(statistics)
        return (
            -(frames * (second / frames - (first / frames).square()).clamp(min=self.variance_floor).log()).sum(-1) / 2
        )

    def m_step(self, counts: Tensor) -> None:
        first, second, frames = self._split(counts)
        means = first / frames.clamp(min=_MIN_FRAMES)
        variances = (second / frames.clamp(min=_MIN_FRAMES) - means.square()).clamp(min=self.variance_floor)
        self.means.copy_(torch.where(frames >= _MIN_FRAMES, means, self.means))
        self.variances.copy_(torch.where(frames >= _MIN_FRAMES, variances, self.variances))
        weights = (frames[:, :, 0] + 1e-3) * (self.weights > 0)
        self.weights.copy_(weights / weights.sum(dim=1, keepdim=True))

    def mix_up(self) -> bool:
        """Split each state's heaviest Gaussians, at most doubling their number."""
        grown = False
        for state, size in enumerate(self.sizes):
            used = int((self.weights[state] > 0).sum())
            for new, old in zip(range(used, size), self.weights[state, :used].argsort(descending=True), strict=False):
                step = _SPLIT_STEP * self.variances[state, old].sqrt()
                self.means[state, new] = self.means[state, old] + step
                self.means[state, old] -= step
                self.variances[state, new] = self.variances[state, old]
                self.weights[state, old] /= 2
                self.weights[state, new] = self.weights[state, old]
                grown = True
        return grown

    def _split(self, moments: Tensor) -> tuple[Tensor, ...]:
        return moments.split([self.means.shape[2], self.means.shape[2], 1], dim=-1)

    def _coefficients(self) -> Tensor:
        """(state, mixture in use, moment): a weighted Gaussian's log density is linear in `_moments`."""
        terms = self.means.square() / self.variances + (2 * math.pi * self.variances).log()
        constant = (self.weights.log() - terms.sum(dim=2) / 2).clamp(min=-1e30)  # a matrix product cannot take -inf
        coefficients = torch.cat([self.means / self.variances, -0.5 / self.variances, constant[:, :, None]], dim=2)
        return coefficients[:, : int((self.weights > 0).sum(dim=1).max())]


def _moments(features: Tensor) -> Tensor:
    """(..., feature) to x, x squared and 1, side by side."""
    return torch.cat([features, features.square(), torch.ones_like(features[..., :1])], dim=-1)
