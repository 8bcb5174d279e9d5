"""A learned, variable-rate quantiser of latents."""

from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from dsr.channel.base import Codec
from dsr.channel.latent_prior import LARGEST, ByLevel, LatentPrior
from dsr.stage import register
from dsr.wire.base import MAX_PACKET_FRAMES
from dsr.wire.latent_payload import LatentPayload, signed

_PRIOR_STEPS = 200
_PRIOR_BATCH = 64  # packets
_PRIOR_LEARNING_RATE = 0.01
_GAIN_ROUNDS = 10
_RATE_TOLERANCE = 0.01
_LARGEST_TRIM_STEP = 0.15  # where nearly all latents round to zero, the rate says little of how far off the gain is
_RATE_SLOPE = 0.6  # the log rate's rise with the log gain, roughly


class Quantised(NamedTuple):
    """What training needs of the channel."""

    received: Tensor  # (batch, frame, latent) whole numbers, with the gradient of `scaled`
    scaled: Tensor  # (batch, frame, latent) the same before rounding
    smooth_bits: Tensor  # (batch, frame) with uniform noise in place of rounding, for a loss
    bits: Tensor  # (batch, frame) the latents' code length


@register("latent")
class LatentQuantiser(Codec):
    """Entropy-constrained scalar quantisation: each latent is multiplied by a learned gain, and rounded.

    Each of the `levels` has its own gains. Their mean bit rates run from `lowest_rate` to `highest_rate` in equal
    ratios. At a low level most latents round to zero, and in a pause all do.
    """

    carries = ("latents",)
    trims: Tensor  # (level,) added to the log gains by `fit`, so that each level meets its rate
    activity: Tensor

    def __init__(
        self,
        inputs: PositiveInt,
        frame_ms: PositiveInt,
        levels: Annotated[int, Field(ge=2, le=255)] = 32,
        lowest_rate: PositiveFloat = 200.0,
        highest_rate: PositiveFloat = 800.0,
        packet_ms: PositiveInt = 960,
    ) -> None:
        super().__init__()
        self.frame_ms = frame_ms
        self.packet_frames = min(max(1, round(packet_ms / frame_ms)), MAX_PACKET_FRAMES)
        self.widths = [(levels - 1).bit_length()] + [(2 * LARGEST).bit_length()] * inputs
        self.bit_rates = _rate_ladder(lowest_rate, highest_rate, levels)
        # The first latents start with the largest gains, so that the low levels agree on which ones to keep.
        self.log_gains = ByLevel(levels, torch.linspace(-0.6, -1.6, inputs), torch.linspace(0.2, -0.6, inputs))
        self.prior = LatentPrior(inputs, levels)
        self.register_buffer("trims", torch.zeros(levels))
        self.register_buffer("activity", torch.ones(3, 2, dtype=torch.int32))

    @property
    def payload(self) -> LatentPayload:
        return self.prior.in_integers(self.activity.cpu().numpy(), self.packet_frames)

    def encode(self, values: Tensor, level: Tensor | None = None) -> Tensor:
        """Latents (..., latent) to (..., 1 + latent), as `LatentPayload` takes them. By default, at the top level."""
        if level is None:
            level = torch.tensor([len(self.bit_rates) - 1], device=values.device)
        rounded = self._scaled(values, level).round()
        indices = 2 * rounded.abs() - rounded.clamp(0, 1)
        is_active = indices.sum(dim=-1, keepdim=True).clamp(max=1)
        return torch.cat([level * is_active.long(), indices.long()], dim=-1)

    def decode(self, symbols: Tensor) -> Tensor:
        rounded = torch.from_numpy(signed(symbols[..., 1:].cpu().numpy())).to(symbols.device)
        return rounded / self._gains(symbols[..., 0])

    def quantise(self, values: Tensor, level: Tensor) -> Quantised:
        """The differentiable channel, for latents (batch, frame, latent) at the levels (batch, frame)."""
        scaled = self._scaled(values, level)
        rounded = scaled.detach().round()
        noisy = scaled + torch.rand_like(scaled) - 0.5
        smooth_bits = self.prior.bits(noisy, rounded, level, self.packet_frames)
        with torch.no_grad():
            bits = self.prior.bits(rounded, rounded, level, self.packet_frames) * rounded.any(dim=2)
        return Quantised(rounded + (scaled - scaled.detach()), scaled, smooth_bits, bits)

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        """Fit the prior to the rounded latents, and trim each level's gains until real packets meet its rate."""
        packets = torch.cat([_whole_packets(latents, self.packet_frames) for latents in training])
        held_out = list(development)
        self._fit_prior(packets)
        payload = self.payload
        for level in range(len(self.bit_rates)):
            self._trim(level, held_out, payload)

    def _trim(self, level: int, utterances: Sequence[Tensor], payload: LatentPayload) -> None:
        """Each overshoot halves the steps, since at low rates the rate rises far more steeply with the gain."""
        largest = _LARGEST_TRIM_STEP
        last = 0.0
        for _ in range(_GAIN_ROUNDS):
            error = np.log(self.bit_rates[level] / self._measured_rate(utterances, level, payload))
            if abs(error) < _RATE_TOLERANCE:
                return
            if error * last < 0:
                largest = abs(last) / 2
            last = np.clip(error / _RATE_SLOPE, -largest, largest)
            self.trims[level] += last

    def _gains(self, level: Tensor) -> Tensor:
        return (self.log_gains(level) + self.trims[level][..., None]).exp()

    def _scaled(self, values: Tensor, level: Tensor) -> Tensor:
        return (values * self._gains(level)).clamp(-LARGEST, LARGEST)

    def _fit_prior(self, packets: Tensor) -> None:
        """By maximum likelihood, on latents (packet, frame, latent) at random levels."""
        generator = torch.Generator().manual_seed(0)
        optimizer = torch.optim.Adam(self.prior.parameters(), _PRIOR_LEARNING_RATE)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, _PRIOR_STEPS)
        counts = torch.zeros(self.activity.numel(), dtype=torch.long)
        for _ in range(_PRIOR_STEPS):
            level = torch.randint(len(self.bit_rates), (_PRIOR_BATCH, 1), generator=generator)
            chosen = torch.randint(len(packets), (_PRIOR_BATCH,), generator=generator)
            rounded = self._scaled(packets[chosen], level).detach().round()
            active = rounded.any(dim=2).long()
            before = torch.cat([torch.full_like(level, 2), active[:, :-1]], dim=1)
            counts += torch.bincount((2 * before + active).flatten(), minlength=len(counts))
            with torch.enable_grad():
                optimizer.zero_grad()
                (self.prior.bits(rounded, rounded, level, self.packet_frames) * active).mean().backward()
            optimizer.step()
            schedule.step()
        rows = counts.view_as(self.activity) + 1
        self.activity.copy_(1 + 1000 * rows / rows.sum(dim=1, keepdim=True))

    @torch.no_grad()
    def _measured_rate(self, utterances: Sequence[Tensor], level: int, payload: LatentPayload) -> float:
        size = 0
        for latents in utterances:
            symbols = self.encode(latents, torch.tensor([level]))
            size += sum(len(payload.pack(packet.numpy())) for packet in symbols.split(self.packet_frames))
        return 8000 * max(1, size) / (self.frame_ms * sum(map(len, utterances)))


def _rate_ladder(lowest: float, highest: float, levels: int) -> tuple[float, ...]:
    """Rates in equal ratios. The one nearest to each multiple of 100, which users ask for, is moved onto it.

    >>> _rate_ladder(200, 400, 6)
    (200.0, 230.0, 264.0, 300.0, 348.0, 400.0)
    """
    rates = np.geomspace(lowest, highest, levels).round()
    for level in range(1, levels - 1):
        hundred = round(rates[level], -2)
        if abs(rates - hundred).argmin() == level:
            rates[level] = hundred
    return tuple(rates.tolist())


def _whole_packets(latents: Tensor, frames: int) -> Tensor:
    """(frame, latent) to (packet, frame, latent)."""
    return latents[: len(latents) // frames * frames].reshape(-1, frames, latents.shape[1])
