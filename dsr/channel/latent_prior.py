"""The entropy model of quantised latents, in floats for training and in integers for the link."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dsr.wire.latent_payload import FRACTION_BITS, MAGNITUDE_LIMIT, LatentPayload, signed

LARGEST = 7
"""A quantised latent lies in -LARGEST..LARGEST."""

_LOG_SCALES = (-3.0, 0.75)
_MEAN_LIMIT = 2.0
_SCALE_ROWS = 21
_MEAN_ROWS = 21
_TOTAL = 30_000  # with the one that every symbol gets, frequencies still fit int16
_KNOTS = 4


class ByLevel(nn.Module):
    """A learned vector for each rate level, interpolated between a few knots."""

    shares: Tensor

    def __init__(self, levels: int, lowest: Tensor, highest: Tensor) -> None:
        super().__init__()
        knots = torch.linspace(0, 1, _KNOTS)
        distances = (torch.linspace(0, 1, levels)[:, None] - knots).abs() * (_KNOTS - 1)
        self.register_buffer("shares", (1 - distances).clamp(min=0), persistent=False)
        self.knots = nn.Parameter(torch.lerp(lowest, highest, knots[:, None]))

    def forward(self, level: Tensor) -> Tensor:
        """Levels (...) to (..., value)."""
        return (self.shares @ self.knots)[level]


class LatentPrior(nn.Module):
    """An autoregressive logistic distribution of each quantised latent.

    Its mean is linear in the values that were coded before it: the previous frame's, and the earlier ones of its own
    frame. Its log scale is linear in their magnitudes. So a decoder can follow it in integers.
    """

    known: Tensor

    def __init__(self, latents: int, levels: int) -> None:
        super().__init__()
        square = torch.ones(latents, latents)
        self.register_buffer("known", torch.cat([square, square.tril(-1)], dim=1), persistent=False)
        self.mean_weights = nn.Parameter(torch.zeros(latents, 2 * latents))
        self.scale_weights = nn.Parameter(torch.zeros(latents, 2 * latents))
        self.scale_bias = ByLevel(levels, torch.full((latents,), -1.0), torch.full((latents,), -1.0))
        self.start_bias = nn.Parameter(torch.zeros(latents))

    def bits(self, values: Tensor, quantised: Tensor, level: Tensor, packet_frames: int) -> Tensor:
        """The code length (batch, frame) of `values` in the context of `quantised`, both (batch, frame, latent)."""
        starts = (torch.arange(values.shape[1], device=values.device) % packet_frames == 0).float()[:, None]
        previous = pad(quantised, (0, 0, 1, -1)) * (1 - starts)
        context = torch.cat([previous, quantised], dim=2)
        mean = context @ (self.mean_weights * self.known).T
        log_scale = context.abs().clamp(max=MAGNITUDE_LIMIT) @ (self.scale_weights * self.known).T
        log_scale = log_scale + self.scale_bias(level) + starts * self.start_bias
        mean = mean.clamp(-_MEAN_LIMIT, _MEAN_LIMIT)
        return logistic_bits(values, mean, log_scale.clamp(*_LOG_SCALES)).sum(dim=2)

    @torch.no_grad()
    def in_integers(self, activity: np.ndarray, packet_frames: int) -> LatentPayload:
        """The payload that follows this prior. Its weights count in fractions of a row of its table."""
        log_scales = torch.linspace(*_LOG_SCALES, _SCALE_ROWS)
        means = torch.linspace(-_MEAN_LIMIT, _MEAN_LIMIT, _MEAN_ROWS)
        values = torch.from_numpy(signed(np.arange(2 * LARGEST + 1)))
        masses = 2 ** -logistic_bits(values, means[:, None], log_scales[:, None, None])
        scale_step = float(log_scales[1] - log_scales[0])
        scale_bias = self.scale_bias(torch.arange(len(self.scale_bias.shares))) - _LOG_SCALES[0] + scale_step / 2
        return LatentPayload(
            frequencies=(1 + _TOTAL * masses / masses.sum(dim=2, keepdim=True)).numpy().astype(np.int16),
            mean_weights=_fixed_point(self.mean_weights * self.known / float(means[1] - means[0])),
            scale_weights=_fixed_point(self.scale_weights * self.known / scale_step),
            scale_bias=_fixed_point(scale_bias / scale_step),
            start_bias=_fixed_point(self.start_bias / scale_step),
            activity=activity.astype(np.int16),
            packet_frames=packet_frames,
        )


def _fixed_point(values: Tensor) -> np.ndarray:
    return (values * 2**FRACTION_BITS).round().clamp(-32767, 32767).cpu().numpy().astype(np.int32)


def logistic_bits(values: Tensor, mean: Tensor, log_scale: Tensor) -> Tensor:
    """The code length of the unit interval around each value."""
    distance = (values - mean).abs()
    sharpness = (-log_scale).exp()
    mass = ((0.5 - distance) * sharpness).sigmoid() - ((-0.5 - distance) * sharpness).sigmoid()
    return -(mass + 1e-9).log() / math.log(2)
