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
    cosines: Tensor
    lifter: Tensor

    def __init__(self, sample_rate: Literal[8000, 16000] = 8000, order: Annotated[int, Field(ge=1, le=16)] = 8) -> None:
        super().__init__(sample_rate)
        self.order, self.outputs = order, order + 2
        self.modelled = list(range(self.outputs))
        barks = 6 * np.arcsinh(np.fft.rfftfreq(self.fft_size, 1 / sample_rate) / 600)
        centres = np.linspace(0, barks[-1], int(np.ceil(barks[-1])) + 1)
        distance, squared = barks[:, None] - centres, (600 * np.sinh(centres / 6)) ** 2
        # The autocorrelation is the inverse DFT of the bands mirrored, in which the two end bands stand once.
        bands = np.arange(len(centres))
        copies = np.where((bands == 0) | (bands == bands[-1]), 1, 2)[:, None]
        self.add_tables(
            filters=10 ** np.minimum(0, np.minimum(distance + 0.5, -2.5 * (distance - 0.5))),
            loudness=(squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6),
            cosines=copies * np.cos(np.pi * np.outer(bands, np.arange(order + 1)) / bands[-1]) / (2 * bands[-1]),
            lifter=np.arange(order + 1).clip(min=1) ** _LIFTER,
        )

    def initial_state(self, first: Tensor) -> State:
        """The last log bands, the filter's last output, and how many frames have passed."""
        batch, bands = len(first), len(self.loudness)
        return first.new_zeros(batch, _HISTORY, bands), first.new_zeros(batch, 1, bands), first.new_zeros(batch, 1, 1)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows = FULL_SCALE * (frames - frames.mean(dim=2, keepdim=True))
        energy = floored_log(windows.square().sum(dim=2, keepdim=True))
        # One bit's worth of noise keeps the step out of digital silence from ringing through the filter.
        filtered, state = _rasta(((self.power_spectrum(windows) + 1) @ self.filters).log(), state)
        inner = (filtered.exp() * self.loudness)[:, :, 1:-1] ** _COMPRESSION
        spectrum = torch.cat([inner[:, :, :1], inner, inner[:, :, -1:]], dim=2)
        cepstra = _cepstra(spectrum.double() @ self.cosines.double()).float() * self.lifter
        return torch.cat([cepstra, energy], dim=2), state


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
    error, predictor = autocorrelation[..., :1], autocorrelation[..., :0]
    for lag in range(1, autocorrelation.shape[-1]):
        predicted = (predictor * autocorrelation[..., 1:lag].flip(-1)).sum(dim=-1, keepdim=True)
        reflection = ((autocorrelation[..., lag : lag + 1] - predicted) / error).clamp(-1 + 1e-9, 1 - 1e-9)
        predictor = torch.cat([predictor - reflection * predictor.flip(-1), reflection], dim=-1)
        error = error * (1 - reflection.square())
    cepstra = predictor[..., :0]
    for n in range(1, predictor.shape[-1] + 1):
        earlier = torch.arange(1, n, device=error.device) * cepstra * predictor[..., : n - 1].flip(-1)
        cepstra = torch.cat([cepstra, predictor[..., n - 1 : n] + earlier.sum(dim=-1, keepdim=True) / n], dim=-1)
    return torch.cat([error.log(), cepstra], dim=-1)
