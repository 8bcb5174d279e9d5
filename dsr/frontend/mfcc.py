"""Mel-frequency cepstra as ETSI ES 201 108 defines them."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor

from dsr.frontend.base import FULL_SCALE, Frontend, floored_log
from dsr.frontend.recursion import one_pole
from dsr.stage import State, stored_as

_OFFSET_POLE = 0.999
_PRE_EMPHASIS = 0.97
_FILTERS = 23


@stored_as("mfcc")
class Mfcc(Frontend):
    """Gives c1..c12, c0 and the log energy. As in the Aurora recipe, c0 is not modelled."""

    outputs = 14
    filters: Tensor
    cosines: Tensor
    decay: Tensor

    def __init__(self, sample_rate: Literal[8000, 16000] = 8000) -> None:
        super().__init__(sample_rate)
        self.modelled = [*range(12), 13]
        self.add_tables(
            filters=mel_filters(sample_rate, self.fft_size, _FILTERS),
            cosines=np.cos(np.pi * np.outer(np.arange(_FILTERS) + 0.5, [*range(1, 13), 0]) / _FILTERS),
            decay=_OFFSET_POLE ** np.arange(self.window),
        )

    def initial_state(self, first: Tensor) -> State:
        """The offset estimate at the next window's start, and the offset-free sample before that window."""
        return first.new_zeros(len(first), 1, 1), first.new_zeros(len(first), 1, 1)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows, offset = self._remove_offset(frames * FULL_SCALE, state[0])
        energy = floored_log(windows.square().sum(dim=2, keepdim=True))
        preceding = torch.cat([state[1], windows[:, :, self.hop - 1 : self.hop]], dim=1)
        emphasised = windows - _PRE_EMPHASIS * torch.cat([preceding[:, :-1], windows[:, :, :-1]], dim=2)
        cepstra = floored_log(self.power_spectrum(emphasised).sqrt() @ self.filters) @ self.cosines
        return torch.cat([cepstra, energy], dim=2), (offset, preceding[:, -1:])

    def _remove_offset(self, windows: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """The standard's notch filter, written as x[n] - d[n] with d[n + 1] = 0.999 d[n] + 0.001 x[n].

        Within a window d is a cumulative sum, so only its value at each window's start needs a recursion.
        """
        terms = windows * ((1 - _OFFSET_POLE) / _OFFSET_POLE / self.decay)
        within = (terms.cumsum(dim=2) - terms) * self.decay
        following = one_pole(within[:, :, self.hop : self.hop + 1], _OFFSET_POLE**self.hop, offset)
        at_start = torch.cat([offset, following[:, :-1]], dim=1)
        return windows - within - at_start * self.decay, following[:, -1:]


def mel_filters(sample_rate: int, fft_size: int, count: int) -> np.ndarray:
    """The standard's triangles from 64 Hz to half the sample rate, (bin, filter)."""
    low, high = 2595 * np.log10(1 + np.array([64, sample_rate / 2]) / 700)
    hertz = 700 * (10 ** (np.linspace(low, high, count + 2) / 2595) - 1)
    edges = np.round(hertz / sample_rate * fft_size)
    left, centre, right = edges[:-2], edges[1:-1], edges[2:]
    bins = np.arange(fft_size // 2 + 1)[:, None]
    rising, falling = (bins - left + 1) / (centre - left + 1), 1 - (bins - centre) / (right - centre + 1)
    return np.minimum(rising, falling).clip(min=0)
