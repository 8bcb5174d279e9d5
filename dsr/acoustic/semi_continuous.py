"""Semi-continuous HMMs: every state mixes the same full-covariance Gaussians with weights of its own."""

import math
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import register

_PRIOR_FRAMES = 60.0  # a covariance is drawn towards its diagonal as if by this many frames
_VARIANCE_FLOOR = 0.01
_BLOCK_FRAMES = 2048
_MIN_FRAMES = 3  # a Gaussian that explains fewer keeps its old mean and covariance
_TOP_GAUSSIANS = 3  # of each frame and state, for the Gaussians' moments
_TINY = 1e-9


@register("semi_continuous")
class SemiContinuous(AcousticModel):
    """Tied Gaussian mixtures: p(x | i) = sum_m c_im N(x; mean_m, covariance_m), on a codebook of `gaussians`.

    The Gaussians are dealt out to the states at first, so that an alignment gives each a place of its own.
    """

    reads = "features"
    typical_scale = 0.12
    shared = ("means", "covariances")
    means: Tensor  # (gaussian, feature)
    covariances: Tensor  # (gaussian, feature, feature)
    weights: Tensor  # (state, gaussian)

    def __init__(
        self,
        inputs: PositiveInt,
        states: PositiveInt,
        gaussians: PositiveInt = 256,
        floor: Annotated[float, Field(gt=0, lt=1)] = 1e-5,
    ) -> None:
        super().__init__()
        self.states = states
        self.floor = floor
        cycle = min(states, gaussians)
        is_dealt = torch.arange(states)[:, None] % cycle == torch.arange(gaussians) % cycle
        weights = is_dealt.float() + floor
        self.register_buffer("weights", weights / weights.sum(dim=1, keepdim=True))
        self.register_buffer("means", 0.2 * torch.randn(gaussians, inputs, generator=torch.Generator().manual_seed(0)))
        self.register_buffer("covariances", torch.eye(inputs).repeat(gaussians, 1, 1))
        self._cached_parameters = torch.zeros(0)
        self._cached_coefficients = torch.zeros(0)

    @property
    def mixture_weights(self) -> Tensor:
        return self.weights

    def forward(self, features: Tensor) -> Tensor:
        densities, log_highest = self._densities(features.flatten(0, 1))
        scores = (densities @ self.weights.T).log() + log_highest
        return scores.view(*features.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """Each Gaussian's responsibility for the frame."""
        # A frame comes once for each state that it may be in, and its densities are computed only for the first.
        is_new = frames.new_ones(len(frames), dtype=torch.bool)
        is_new[1:] = (frames.diff(dim=0) != 0).any(dim=1)
        densities, _ = self._densities(frames[is_new])
        terms = densities[is_new.cumsum(dim=0) - 1] * self.weights[states]
        return terms / terms.sum(dim=1, keepdim=True)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The states' counts (state, gaussian), then the Gaussians' second moments of (x, 1), flattened."""
        responsibilities = self.statistics(frames, states) * weights[:, None]
        counts = torch.zeros_like(self.weights).index_add_(0, states, responsibilities)

        top = min(_TOP_GAUSSIANS, len(self.means))
        top_responsibilities, top_gaussians = responsibilities.topk(top, dim=1)
        by_gaussian = top_gaussians.flatten().argsort()
        group_sizes = top_gaussians.flatten().bincount(minlength=len(self.means)).tolist()
        frame_indices = torch.div(by_gaussian, top, rounding_mode="floor")
        points = _with_one(frames)[frame_indices] * top_responsibilities.flatten()[by_gaussian, None].sqrt()
        moments = torch.stack([group.T @ group for group in points.split(group_sizes)])
        return torch.cat([counts.ravel(), moments.ravel()]).double()

    def m_step(self, counts: Tensor) -> None:
        state_counts, moments = counts.tensor_split([self.weights.numel()])
        state_counts = state_counts.view_as(self.weights) + _TINY
        weights = state_counts / state_counts.sum(dim=1, keepdim=True) + self.floor
        self.weights.copy_(weights / weights.sum(dim=1, keepdim=True))

        features = self.means.shape[1]
        moments = moments.view(-1, features + 1, features + 1)
        frames = moments[:, -1:, -1:]
        mean_moments = moments / frames.clamp(min=_TINY)
        means = mean_moments[:, -1, :-1]
        covariances = mean_moments[:, :-1, :-1] - means[:, :, None] * means[:, None]
        diagonals = covariances.diagonal(dim1=1, dim2=2).clamp(min=0).diag_embed()
        smoothed = (frames * covariances + _PRIOR_FRAMES * diagonals) / (frames + _PRIOR_FRAMES)
        floor = _VARIANCE_FLOOR * torch.eye(features, device=means.device)
        has_enough = frames.ravel() >= _MIN_FRAMES
        self.means[has_enough] = means[has_enough].float()
        self.covariances[has_enough] = smoothed[has_enough].float() + floor

    def _densities(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The densities (frame, gaussian) relative to each frame's highest, and the log of that, (frame, 1)."""
        coefficients = self._coefficients()
        size = frames.shape[1] + 1
        rows, columns = torch.triu_indices(size, size, device=frames.device)
        upper_triangle = rows * size + columns
        blocks = []
        for block in frames.split(_BLOCK_FRAMES):
            entries = _with_one(block).T.contiguous()
            products = (entries[:, None] * entries).flatten(0, 1)[upper_triangle]
            blocks.append(products.T @ coefficients)
        log_densities = torch.cat(blocks)
        highest = log_densities.amax(dim=1, keepdim=True)
        return (log_densities - highest).clamp(min=-50).exp(), highest

    def _coefficients(self) -> Tensor:
        """(product, gaussian): a log density is linear in the products of the entries of (x, 1).

        They take a solve for each Gaussian, and so are kept until the parameters change.
        """
        parameters = torch.cat([self.means[:, None], self.covariances], dim=1)
        if self._cached_parameters.device == parameters.device and self._cached_parameters.equal(parameters):
            return self._cached_coefficients

        features = self.means.shape[1]
        covariances = self.covariances.double()
        identities = torch.eye(features).to(covariances).expand_as(covariances)
        centring = torch.cat([identities, -self.means[:, :, None]], dim=2)  # takes (x, 1) to x - mean
        quadratic_forms = centring.mT @ torch.linalg.solve(covariances, centring)
        quadratic_forms[:, -1, -1] += covariances.logdet() + features * math.log(2 * math.pi)
        rows, columns = torch.triu_indices(features + 1, features + 1, device=covariances.device)
        factors = torch.where(rows == columns, -0.5, -1.0)  # an entry off the diagonal stands for its mirror too
        self._cached_coefficients = (quadratic_forms[:, rows, columns] * factors).T.float()
        self._cached_parameters = parameters
        return self._cached_coefficients


def _with_one(frames: Tensor) -> Tensor:
    return torch.cat([frames, frames.new_ones(len(frames), 1)], dim=1)
