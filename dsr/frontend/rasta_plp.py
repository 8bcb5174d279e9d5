"""RASTA-PLP cepstra (Hermansky and Morgan): an all-pole fit to an auditory spectrum that is band-passed in time."""

from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from dsr.frontend.base import FULL_SCALE, Frontend, floored_log
from dsr.frontend.recursion import one_pole
from dsr.stage import State, stored_as

_NUMERATOR = (0.2, 0.1, 0.0, -0.1, -0.2)
_POLE = 0.94
_HISTORY = len(_NUMERATOR) - 1
_COMPRESSION = 0.33
_LIFTER = 0.6


@stored_as("rasta_plp")
class RastaPlp(Frontend):
    """Gives c0..c`order` and the log energy. A fixed channel is a constant in each log band, which RASTA removes."""

    filters: Tensor
    loudness: Tensor

    def __init__(self, sample_rate: Literal[8000, 16000] = 8000, order: Annotated[int, Field(ge=1, le=16)] = 8) -> None:
        super().__init__(sample_rate)
        self.order, self.outputs = order, order + 2
        self.modelled = list(range(self.outputs))
        barks = 6 * np.arcsinh(np.fft.rfftfreq(self.fft_size, 1 / sample_rate) / 600)
        centres = np.linspace(0, barks[-1], int(np.ceil(barks[-1])) + 1)
        self.centres_hz = 600 * np.sinh(centres / 6)
        distance, squared = barks[:, None] - centres, self.centres_hz**2
        self.add_tables(
            filters=10 ** np.minimum(0, np.minimum(distance + 0.5, -2.5 * (distance - 0.5))),
            loudness=(squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6),
        )

    def initial_state(self, first: Tensor) -> State:
        """The last log bands, the filter's last output, and how many frames have passed."""
        batch, bands = len(first), len(self.loudness)
        return first.new_zeros(batch, _HISTORY, bands), first.new_zeros(batch, 1, bands), first.new_zeros(batch, 1, 1)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows = FULL_SCALE * (frames - frames.mean(dim=2, keepdim=True))
        # One bit's worth of noise keeps the step out of digital silence from ringing through the filter.
        filtered, state = _rasta(((self.power_spectrum(windows) + 1) @ self.filters).log(), state)
        return self.features((filtered.exp() * self.loudness) ** _COMPRESSION, windows), state

    def features(self, spectrum: Tensor, windows: Tensor) -> Tensor:
        """From the auditory spectrum (batch, frame, critical band), and the samples."""
        energy = floored_log(windows.square().sum(dim=2, keepdim=True))
        return torch.cat([all_pole_cepstra(spectrum[:, :, 1:-1], self.order), energy], dim=2)


def all_pole_cepstra(spectrum: Tensor, order: int) -> Tensor:
    """(batch, frame, critical band) to c0..c`order`. The two outer bands stand in for the ends of the spectrum too."""
    spectrum = torch.cat([spectrum[:, :, :1], spectrum, spectrum[:, :, -1:]], dim=2).double()
    # The autocorrelation is the inverse DFT of the bands mirrored, in which the two ends stand once.
    bands, lags = np.arange(int(spectrum.shape[2])), np.arange(order + 1)
    copies = np.where((bands == 0) | (bands == bands[-1]), 1, 2)[:, None]
    cosines = spectrum.new_tensor(copies * np.cos(np.pi * np.outer(bands, lags) / bands[-1]) / (2 * bands[-1]))
    return (_cepstra(spectrum @ cosines) * spectrum.new_tensor(lags.clip(min=1) ** _LIFTER)).float()


def _rasta(bands: Tensor, state: State) -> tuple[Tensor, State]:
    """(batch, frame, band). A stream's first frames only fill the numerator, and give zeros."""
    history, previous, passed = state
    count, bands = bands.shape[1], torch.cat([history, bands], dim=1)
    slope = torch.stack([tap * bands.narrow(1, _HISTORY - lag, count) for lag, tap in enumerate(_NUMERATOR)]).sum(dim=0)
    filled = passed + torch.arange(count, device=bands.device)[:, None] >= _HISTORY
    filtered = one_pole(slope * filled, _POLE, previous)
    return filtered, (bands[:, count:], filtered[:, -1:], (passed + count).clamp(max=_HISTORY))


def _cepstra(autocorrelation: Tensor) -> Tensor:
    """(..., lag) to the all-pole model's cepstra, by Levinson's recursion. c0 is the log prediction error."""
    # The polynomial has its leading 1, and the cepstra their c0: torch 1.13 exports empty tensors wrongly.
    error = autocorrelation[..., :1]
    polynomial, zero = torch.ones_like(error), torch.zeros_like(error)
    for lag in range(1, autocorrelation.shape[-1]):
        residue = (polynomial * autocorrelation[..., 1 : lag + 1].flip(-1)).sum(dim=-1, keepdim=True)
        reflection = (residue / error).clamp(-1 + 1e-9, 1 - 1e-9)
        polynomial = torch.cat([polynomial, zero], dim=-1)
        polynomial = polynomial - reflection * polynomial.flip(-1)
        error = error * (1 - reflection.square())
    cepstra = error.log()
    for n in range(1, polynomial.shape[-1]):
        earlier = torch.arange(n, device=error.device) * cepstra * polynomial[..., 1 : n + 1].flip(-1)
        cepstra = torch.cat([cepstra, -polynomial[..., n : n + 1] - earlier.sum(dim=-1, keepdim=True) / n], dim=-1)
    return cepstra
