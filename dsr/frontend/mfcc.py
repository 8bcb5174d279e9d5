"""Mel-frequency cepstral coefficients as ETSI ES 201 108 defines them."""

from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.frontend.base import FULL_SCALE, Frontend, dct_matrix, floored_log, log_energy, pre_emphasise
from dsr.frontend.recursion import one_pole
from dsr.stage import State, register

_OFFSET_POLE = 0.999
_LOWEST_HZ = 64
_FILTERS = 23
_COEFFICIENTS = [*range(1, 13), 0]  # in the standard's order


class Spectra(NamedTuple):
    windows: Tensor  # (batch, frame, sample) without their offset
    magnitudes: Tensor  # (batch, frame, bin) after pre-emphasis
    log_energy: Tensor  # (batch, frame, 1)


@register("mfcc")
class Mfcc(Frontend):
    """MFCCs c1..c12, then c0 and the log energy. As in the Aurora recipe, c0 is not modelled."""

    outputs = 14
    filters: Tensor  # (bin, filter)
    dct: Tensor  # (filter, coefficient)
    decay: Tensor  # (sample,) the powers of the offset filter's pole

    def __init__(self, sample_rate: Literal[8000, 16000] = 8000) -> None:
        super().__init__(sample_rate)
        self.modelled = [*range(12), 13]
        self.add_tables(
            filters=mel_filters(sample_rate, self.fft_size, _FILTERS),
            dct=dct_matrix(_FILTERS, _COEFFICIENTS),
            decay=_OFFSET_POLE ** np.arange(self.window),
        )

    def initial_state(self, first: Tensor) -> State:
        """The DC offset's estimate at the next window's start, and the offset-free sample before that window."""
        return first.new_zeros(len(first), 1, 1), first.new_zeros(len(first), 1, 1)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        spectra, state = self.spectra(frames, state)
        return self.features(spectra), state

    def features(self, spectra: Spectra) -> Tensor:
        cepstra = floored_log(spectra.magnitudes @ self.filters) @ self.dct
        return torch.cat([cepstra, spectra.log_energy], dim=2)

    def spectra(self, frames: Tensor, state: State) -> tuple[Spectra, State]:
        offset, sample_before = state
        windows, offset = self._remove_offset(frames * FULL_SCALE, offset)
        energy = log_energy(windows)
        # Windows overlap, so each holds the sample that precedes the next one.
        preceding = torch.cat([sample_before, windows[:, :, self.hop - 1 : self.hop]], dim=1)
        magnitudes = self.power_spectrum(pre_emphasise(windows, preceding[:, :-1])).sqrt()
        return Spectra(windows, magnitudes, energy), (offset, preceding[:, -1:])

    def _remove_offset(self, windows: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """The standard's DC notch filter, written as x[n] - d[n] with d[n + 1] = 0.999 d[n] + 0.001 x[n].

        Within a window d is a cumulative sum, so only its value at each window's start needs a recursion.
        """
        terms = windows * ((1 - _OFFSET_POLE) / _OFFSET_POLE / self.decay)
        within_window = (terms.cumsum(dim=2) - terms) * self.decay
        at_next_start = one_pole(within_window[:, :, self.hop : self.hop + 1], _OFFSET_POLE**self.hop, offset)
        at_start = torch.cat([offset, at_next_start[:, :-1]], dim=1)
        return windows - within_window - at_start * self.decay, at_next_start[:, -1:]


def mel_filters(sample_rate: int, fft_size: int, count: int) -> np.ndarray:
    """The standard's triangular mel filter bank from 64 Hz to half the sample rate, (bin, filter)."""
    lowest_mel, highest_mel = 2595 * np.log10(1 + np.array([_LOWEST_HZ, sample_rate / 2]) / 700)
    corners_hz = 700 * (10 ** (np.linspace(lowest_mel, highest_mel, count + 2) / 2595) - 1)
    corners = np.round(corners_hz / sample_rate * fft_size)
    left = corners[:-2]
    centre = corners[1:-1]
    right = corners[2:]
    bins = np.arange(fft_size // 2 + 1)[:, None]
    rising = (bins - left + 1) / (centre - left + 1)
    falling = 1 - (bins - centre) / (right - centre + 1)
    return np.minimum(rising, falling).clip(min=0)
