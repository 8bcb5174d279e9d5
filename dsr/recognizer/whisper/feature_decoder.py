"""The network that rebuilds Whisper's input from quantised latents."""

from typing import NamedTuple

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from dsr.channel.latent_prior import ByLevel
from dsr.recognizer.whisper.reconstruction import OUTPUT_SCALE
from dsr.recognizer.whisper.spectrum import BANDS, UPSAMPLING
from dsr.stage import Stage, register

_INPUT_TAPS = 5
_HEADS = 4
_REACH = 48  # frames on each side that attention sees
_EXPANSION = 3


class Rebuilt(NamedTuple):
    spectra: Tensor  # (batch, UPSAMPLING * frame, band)
    speech: Tensor  # (batch, frame) the logit of speech against a pause or noise


@register("feature_decoder")
class FeatureDecoder(Stage):
    """Convolutions and local attention over the latents, then more convolutions at twice their frame rate.

    It sees both ways, and fills in lost frames from their neighbours. The voice activity detector has
    `detector_layers` of its own, after those that it shares with the spectra.
    """

    def __init__(
        self,
        latents: PositiveInt,
        levels: PositiveInt,
        width: PositiveInt = 256,
        layers: PositiveInt = 8,
        fine_width: PositiveInt = 192,
        fine_layers: PositiveInt = 2,
        detector_layers: NonNegativeInt = 0,
    ) -> None:
        super().__init__()
        self.log_steps = ByLevel(levels, torch.full((latents,), 0.5), torch.full((latents,), -0.3))
        self.level_embedding = ByLevel(levels, torch.zeros(width), torch.zeros(width))
        self.input = nn.Linear(_INPUT_TAPS * (latents + 1), width)
        self.coarse = _blocks(width, layers)
        self.detector = _blocks(width, detector_layers)
        self.speech = nn.Linear(width, 1)
        self.upsample = nn.Linear(width, 2 * fine_width)
        self.fine = nn.Sequential(*(_Convolution(fine_width) for _ in range(fine_layers)))
        self.output = nn.Linear(fine_width, UPSAMPLING // 2 * BANDS)
        self.shortcut = _silent(nn.Linear(_INPUT_TAPS * (latents + 1), UPSAMPLING * BANDS))

    def forward(self, quantised: Tensor, level: Tensor, arrived: Tensor) -> Rebuilt:
        """From latents (batch, frame, latent), and each frame's rate level and whether it arrived, (batch, frame)."""
        batch, frames, _ = quantised.shape
        present = arrived[:, :, None].float()
        inputs = torch.cat([quantised * self.log_steps(level).exp() * present, 1 - present], dim=2)
        spliced = torch.cat(_neighbours(inputs, _INPUT_TAPS), dim=2)
        hidden = self.coarse(self.input(spliced).float() + self.level_embedding(level))
        fine = self.fine(self.upsample(hidden).float().reshape(batch, 2 * frames, -1))
        spectra = self.output(fine).float().reshape(batch, frames, -1) + self.shortcut(spliced)
        speech = self.speech(self.detector(hidden))[:, :, 0].float()
        return Rebuilt(OUTPUT_SCALE * spectra.reshape(batch, -1, BANDS), speech)


def _blocks(width: int, layers: int) -> nn.Sequential:
    """Convolutions, with attention after every second one."""
    blocks = nn.Sequential()
    for layer in range(layers):
        blocks.append(_Convolution(width))
        if layer % 2:
            blocks.append(_LocalAttention(width))
    return blocks


class _Convolution(nn.Module):
    """A residual block: a depthwise convolution along time, then a feed-forward layer."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.taps = nn.Parameter(0.3 * torch.randn(3, width) + torch.tensor([[0.0], [0.7], [0.0]]))
        self.expand = nn.Linear(width, _EXPANSION * width)
        self.shrink = _silent(nn.Linear(_EXPANSION * width, width))

    def forward(self, hidden: Tensor) -> Tensor:
        before, now, after = _neighbours(self.norm(hidden), 3)
        mixed = before * self.taps[0] + now * self.taps[1] + after * self.taps[2]
        return hidden + self.shrink(gelu(self.expand(mixed)))


class _LocalAttention(nn.Module):
    """A residual block of self-attention within `_REACH` frames, with a learned bias for each distance."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.project = nn.Linear(width, 3 * width)
        self.merge = _silent(nn.Linear(width, width))
        slopes = 3.0 ** -torch.arange(_HEADS)
        self.distance_bias = nn.Parameter(-slopes[:, None] * torch.arange(-_REACH, _REACH + 1).abs())

    def forward(self, hidden: Tensor) -> Tensor:
        batch, frames, width = hidden.shape
        heads = self.project(self.norm(hidden)).reshape(batch, frames, 3, _HEADS, -1)
        query, key, value = heads.permute(2, 0, 3, 1, 4)
        times = torch.arange(frames, device=hidden.device)
        distances = times - times[:, None]
        bias = self.distance_bias[:, distances.clamp(-_REACH, _REACH) + _REACH]
        bias = bias.masked_fill(distances.abs() > _REACH, -torch.inf)
        weights = (query @ key.transpose(2, 3) / query.shape[3] ** 0.5 + bias).softmax(dim=3)
        return hidden + self.merge((weights @ value).transpose(1, 2).reshape(batch, frames, width))


def _silent(layer: nn.Linear) -> nn.Linear:
    """With weights of zero, so that the untrained network is linear, which it soon learns to be well."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _neighbours(frames: Tensor, taps: int) -> list[Tensor]:
    """(batch, frame, value) shifted in time, once for each tap. Zeros lie beyond the ends."""
    padded = pad(frames, (0, 0, taps // 2, taps // 2))
    return [padded[:, tap : tap + frames.shape[1]] for tap in range(taps)]
