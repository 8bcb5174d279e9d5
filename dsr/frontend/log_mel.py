"""Log mel spectra, for networks that convolve over frequency."""

from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torchaudio.functional import melscale_fbanks

from dsr.frontend.base import FULL_SCALE, Frontend
from dsr.stage import State, stored_as

_LOWEST_HZ = 60.0
_PRE_EMPHASIS = 0.97
_FLOOR = 1.0  # in squared int16 steps: below what rounding to 16 bits leaves in a band
_CEPSTRA = 13


@stored_as("log_mel")
class LogMel(Frontend):
    """Each window by itself: offset removal, pre-emphasis, and the log power in `bands` triangles."""

    cepstral = False
    filters: Tensor
    cosines: Tensor

    def __init__(
        self, sample_rate: Literal[8000, 16000] = 8000, bands: Annotated[int, Field(ge=_CEPSTRA, le=64)] = 32
    ) -> None:
        super().__init__(sample_rate)
        self.outputs, self.modelled = bands, list(range(bands))
        self.add_tables(
            filters=melscale_fbanks(self.fft_size // 2 + 1, _LOWEST_HZ, sample_rate / 2, bands, sample_rate).numpy(),
            cosines=np.cos(np.pi * np.outer(np.arange(bands) + 0.5, np.arange(_CEPSTRA)) / bands),
        )

    @property
    def level(self) -> list[int]:
        return self.modelled

    def initial_state(self, first: Tensor) -> State:
        return ()

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows = (frames - frames.mean(dim=2, keepdim=True)) * FULL_SCALE
        emphasised = windows - _PRE_EMPHASIS * torch.cat([windows[:, :, :1], windows[:, :, :-1]], dim=2)
        return (self.power_spectrum(emphasised) @ self.filters + _FLOOR).log(), state

    def cepstra(self, features: Tensor) -> Tensor:
        return features @ self.cosines
