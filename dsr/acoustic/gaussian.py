"""Mixtures of diagonal Gaussians, grown by splitting."""

import math

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import register

_BLOCK_VALUES = 1 << 18  # densities computed at once: they stay in the CPU's cache
_MIN_FRAMES = 3.0  # a Gaussian that explains fewer keeps its old mean and variance
_WEIGHT_PSEUDO_COUNT = 1e-3
_SPLIT_STEP = 0.2  # standard deviations between a Gaussian and each of its halves


@register("gaussian")
class GaussianMixtures(AcousticModel):
    """Diagonal Gaussian mixtures, which start as one standard Gaussian a state and are mixed up to `mixtures`.

    The silence states, `pause_states`, are mixed up to `pause_mixtures`.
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
        self.states = states
        self.variance_floor = variance_floor
        silence_mixtures = pause_mixtures or mixtures
        self.sizes = [silence_mixtures if state in pause_states else mixtures for state in range(states)]
        self.register_buffer("means", torch.zeros(states, max(self.sizes), inputs))
        self.register_buffer("variances", torch.ones_like(self.means))
        self.register_buffer("weights", torch.eye(1, max(self.sizes)).repeat(states, 1))

    def forward(self, features: Tensor) -> Tensor:
        coefficients = self._coefficients().transpose(0, 1).flatten(0, 1).T  # (moment, mixture x state)
        block_frames = max(64, _BLOCK_VALUES // coefficients.shape[1])
        scores = []
        for block in features.flatten(0, 1).split(block_frames):
            log_densities = (_moments(block) @ coefficients).unflatten(1, (-1, self.states))
            highest = log_densities.amax(dim=1, keepdim=True)
            # logsumexp, in place and clamped, because exp() is many times slower where its result underflows.
            relative = log_densities.sub_(highest).clamp_(min=-30).exp_()
            scores.append(highest[:, 0] + relative.sum(dim=1).log())
        return torch.cat(scores).view(*features.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return _moments(frames)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The moments (state, mixture, moment), with each frame shared among its state's Gaussians."""
        coefficients = self._coefficients()
        sums = torch.zeros(*self.weights.shape, coefficients.shape[2], dtype=torch.float64, device=frames.device)
        sorted_states, order = states.sort(stable=True)
        present, frame_counts = sorted_states.unique_consecutive(return_counts=True)
        moments_by_state = _moments(frames[order]).split(frame_counts.tolist())
        occupancy_by_state = weights[order].split(frame_counts.tolist())
        for state, moments, occupancy in zip(present.tolist(), moments_by_state, occupancy_by_state, strict=True):
            responsibilities = (coefficients[state] @ moments.T).softmax(dim=0) * occupancy
            sums[state, : len(responsibilities)] = responsibilities @ moments
        return sums

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        sums, square_sums, frames = self._split_moments(statistics)
        variances = (square_sums / frames - (sums / frames).square()).clamp(min=self.variance_floor)
        return -(frames * variances.log()).sum(dim=-1) / 2

    def m_step(self, counts: Tensor) -> None:
        sums, square_sums, frames = self._split_moments(counts)
        has_enough = frames >= _MIN_FRAMES
        divisor = frames.clamp(min=_MIN_FRAMES)
        means = sums / divisor
        variances = (square_sums / divisor - means.square()).clamp(min=self.variance_floor)
        self.means.copy_(torch.where(has_enough, means, self.means))
        self.variances.copy_(torch.where(has_enough, variances, self.variances))
        occupancy = (frames[:, :, 0] + _WEIGHT_PSEUDO_COUNT).masked_fill(self.weights == 0, 0)
        self.weights.copy_(occupancy / occupancy.sum(dim=1, keepdim=True))

    def mix_up(self) -> bool:
        """Split each state's heaviest Gaussians, at most doubling their number."""
        has_split = False
        for state, size in enumerate(self.sizes):
            in_use = int((self.weights[state] > 0).sum())
            heaviest_first = self.weights[state, :in_use].argsort(descending=True)
            for new, old in zip(range(in_use, size), heaviest_first, strict=False):
                step = _SPLIT_STEP * self.variances[state, old].sqrt()
                self.means[state, new] = self.means[state, old] + step
                self.means[state, old] -= step
                self.variances[state, new] = self.variances[state, old]
                self.weights[state, old] /= 2
                self.weights[state, new] = self.weights[state, old]
                has_split = True
        return has_split

    def _split_moments(self, moments: Tensor) -> tuple[Tensor, ...]:
        """Accumulated `_moments` as the sums, the sums of squares and the count of frames."""
        features = self.means.shape[2]
        return moments.split([features, features, 1], dim=-1)

    def _coefficients(self) -> Tensor:
        """(state, mixture in use, moment): a weighted Gaussian's log density is linear in `_moments`."""
        terms = self.means.square() / self.variances + (2 * math.pi * self.variances).log()
        constant = (self.weights.log() - terms.sum(dim=2) / 2).clamp(min=-1e30)  # a matrix product cannot take -inf
        coefficients = torch.cat([self.means / self.variances, -0.5 / self.variances, constant[:, :, None]], dim=2)
        most_in_use = int((self.weights > 0).sum(dim=1).max())
        return coefficients[:, :most_in_use]


def _moments(features: Tensor) -> Tensor:
    """(..., feature) to x, x squared and 1, side by side."""
    return torch.cat([features, features.square(), torch.ones_like(features[..., :1])], dim=-1)
