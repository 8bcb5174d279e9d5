"""Semi-continuous HMMs: every state mixes the same full-covariance Gaussians with weights of its own."""

import math
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.acoustic.base import AcousticModel
from dsr.stage import stored_as

_PRIOR_FRAMES = 60.0  # a covariance is drawn towards its diagonal as if by this many frames
_VARIANCE_FLOOR = 0.01
_BLOCK_FRAMES = 2048
_SHARES_KEPT = 3  # of each frame and state, for the Gaussians' moments


@stored_as("semi_continuous")
class SemiContinuous(AcousticModel):
    """p(x | i) = sum_m c_im N(x; mean_m, covariance_m), on a codebook of `gaussians`.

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
        self.states, self.floor, cycle = states, floor, min(states, gaussians)
        dealt = (torch.arange(states)[:, None] % cycle == torch.arange(gaussians) % cycle) + floor
        self.register_buffer("weights", dealt / dealt.sum(dim=1, keepdim=True))
        self.register_buffer("means", 0.2 * torch.randn(gaussians, inputs, generator=torch.Generator().manual_seed(0)))
        self.register_buffer("covariances", torch.eye(inputs).repeat(gaussians, 1, 1))
        self._solved: tuple[Tensor, Tensor] | None = None

    @property
    def mixture_weights(self) -> Tensor:
        return self.weights

    def forward(self, features: Tensor) -> Tensor:
        densities, highest = self._densities(features.flatten(0, 1))
        return ((densities @ self.weights.T).log() + highest).view(*features.shape[:2], self.states)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        """Each Gaussian's share in explaining the frame. A frame comes once for each state that it may be in."""
        changes = torch.cat([frames.new_ones(len(frames[:1]), dtype=torch.bool), (frames.diff(dim=0) != 0).any(dim=1)])
        shares = self._densities(frames[changes])[0][changes.cumsum(dim=0) - 1] * self.weights[states]
        return shares / shares.sum(dim=1, keepdim=True)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The states' counts (state, gaussian), then the Gaussians' second moments of (x, 1), flattened."""
        shares = self.statistics(frames, states) * weights[:, None]
        highest, chosen = (part.flatten() for part in shares.topk(min(_SHARES_KEPT, shares.shape[1]), dim=1))
        order, sizes = chosen.argsort(), chosen.bincount(minlength=len(self.means)).tolist()
        rows = torch.div(order, min(_SHARES_KEPT, shares.shape[1]), rounding_mode="floor")
        points = _with_one(frames)[rows] * highest[order, None].sqrt()
        moments = torch.stack([group.T @ group for group in points.split(sizes)])
        return torch.cat(
            [torch.zeros_like(self.weights).index_add_(0, states, shares).ravel(), moments.ravel()]
        ).double()

    def m_step(self, counts: Tensor) -> None:
        shares, moments = counts.tensor_split([self.weights.numel()])
        shares, size = shares.view_as(self.weights) + 1e-9, self.means.shape[1]
        weights = shares / shares.sum(dim=1, keepdim=True) + self.floor
        self.weights.copy_(weights / weights.sum(dim=1, keepdim=True))

        moments = moments.view(-1, size + 1, size + 1)
        frames = moments[:, -1:, -1:]
        moments, used = moments / frames.clamp(min=1e-9), frames.ravel() >= 3
        means = moments[:, -1, :-1]
        covariances = moments[:, :-1, :-1] - means[:, :, None] * means[:, None]
        diagonals = covariances.diagonal(dim1=1, dim2=2).clamp(min=0).diag_embed()
        smoothed = (frames * covariances + _PRIOR_FRAMES * diagonals) / (frames + _PRIOR_FRAMES)
        self.means[used] = means[used].float()
        self.covariances[used] = smoothed[used].float() + _VARIANCE_FLOOR * torch.eye(size, device=means.device)

    def _densities(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """(frame, gaussian) relative to each frame's highest, and the log of that, (frame, 1)."""
        size, coefficients = frames.shape[1] + 1, self._coefficients()
        upper = torch.ones(size, size, dtype=torch.bool, device=frames.device).triu().ravel().nonzero()[:, 0]
        blocks = (_with_one(block).T.contiguous() for block in frames.split(_BLOCK_FRAMES))
        logs = torch.cat([(block[:, None] * block).flatten(0, 1)[upper].T @ coefficients for block in blocks])
        highest = logs.amax(dim=1, keepdim=True)
        return (logs - highest).clamp(min=-50).exp(), highest

    def _coefficients(self) -> Tensor:
        """(product, gaussian): a log density is linear in the products of the entries of (x, 1)."""
        parameters = torch.cat([self.means[:, None], self.covariances], dim=1)
        if not (self._solved and self._solved[0].device == parameters.device and self._solved[0].equal(parameters)):
            covariances, size = self.covariances.double(), self.means.shape[1]
            centring = torch.cat([torch.eye(size).to(covariances).expand_as(covariances), -self.means[:, :, None]], 2)
            forms = centring.mT @ torch.linalg.solve(covariances, centring)
            forms[:, -1, -1] += covariances.logdet() + size * math.log(2 * math.pi)
            row, column = torch.triu_indices(size + 1, size + 1, device=forms.device)
            self._solved = parameters, (forms[:, row, column] * torch.where(row == column, -0.5, -1.0)).T.float()
        return self._solved[1]


def _with_one(frames: Tensor) -> Tensor:
    return torch.cat([frames, frames.new_ones(len(frames), 1)], dim=1)
