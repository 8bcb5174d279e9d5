"""RASTA-PLP cepstra (Hermansky and Morgan): an all-pole fit to an auditory spectrum that is band-passed in time."""

from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from dsr.frontend.base import FULL_SCALE, Frontend, log_energy, remove_mean
from dsr.frontend.linear_prediction import all_pole_cepstra
from dsr.frontend.recursion import one_pole
from dsr.stage import State, register

_RASTA_NUMERATOR = (0.2, 0.1, 0.0, -0.1, -0.2)
_RASTA_POLE = 0.94
_HISTORY = len(_RASTA_NUMERATOR) - 1
_LOUDNESS_EXPONENT = 0.33


@register("rasta_plp")
class RastaPlp(Frontend):
    """PLP cepstra c0..c`order` and the log energy. A fixed channel is a constant in each log band; RASTA removes it."""

    filters: Tensor  # (bin, critical band)
    equal_loudness: Tensor  # (critical band,)

    def __init__(self, sample_rate: Literal[8000, 16000] = 8000, order: Annotated[int, Field(ge=1, le=16)] = 8) -> None:
        super().__init__(sample_rate)
        self.order = order
        self.outputs = order + 2
        self.modelled = list(range(self.outputs))
        bins_bark = 6 * np.arcsinh(np.fft.rfftfreq(self.fft_size, 1 / sample_rate) / 600)
        centres_bark = np.linspace(0, bins_bark[-1], int(np.ceil(bins_bark[-1])) + 1)
        self.centres_hz = 600 * np.sinh(centres_bark / 6)
        self.add_tables(
            filters=_critical_band_curve(bins_bark[:, None] - centres_bark),
            equal_loudness=_equal_loudness_curve(self.centres_hz),
        )

    def initial_state(self, first: Tensor) -> State:
        """The RASTA filter's last inputs and last output, and how many frames have passed."""
        batch = len(first)
        bands = len(self.equal_loudness)
        return first.new_zeros(batch, _HISTORY, bands), first.new_zeros(batch, 1, bands), first.new_zeros(batch, 1, 1)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows = FULL_SCALE * remove_mean(frames)
        # One bit's worth of noise keeps the step out of digital silence from ringing through the filter.
        log_bands = ((self.power_spectrum(windows) + 1) @ self.filters).log()
        filtered, state = _rasta_filter(log_bands, state)
        auditory_spectrum = (filtered.exp() * self.equal_loudness) ** _LOUDNESS_EXPONENT
        return self.features(auditory_spectrum, windows), state

    def features(self, spectrum: Tensor, windows: Tensor) -> Tensor:
        """The output, from the auditory spectrum (batch, frame, critical band) and the windows of samples."""
        energy = log_energy(windows)
        return torch.cat([all_pole_cepstra(spectrum[:, :, 1:-1], self.order), energy], dim=2)


def _critical_band_curve(distance_bark: np.ndarray) -> np.ndarray:
    """A band's weight at a distance from its centre: flat for a Bark, with a steeper slope above than below."""
    return 10 ** np.minimum(0, np.minimum(distance_bark + 0.5, -2.5 * (distance_bark - 0.5)))


def _equal_loudness_curve(hertz: np.ndarray) -> np.ndarray:
    squared = hertz**2
    return (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)


def _rasta_filter(log_bands: Tensor, state: State) -> tuple[Tensor, State]:
    """A band-pass along time, (batch, frame, band). A stream's first frames only fill the numerator, and give zeros."""
    history, last_output, frames_passed = state
    count = log_bands.shape[1]
    history = torch.cat([history, log_bands], dim=1)
    terms = [tap * history.narrow(1, _HISTORY - lag, count) for lag, tap in enumerate(_RASTA_NUMERATOR)]
    slope = torch.stack(terms).sum(dim=0)
    is_filled = frames_passed + torch.arange(count, device=history.device)[:, None] >= _HISTORY
    filtered = one_pole(slope * is_filled, _RASTA_POLE, last_output)
    frames_passed = (frames_passed + count).clamp(max=_HISTORY)
    return filtered, (history[:, count:], filtered[:, -1:], frames_passed)
