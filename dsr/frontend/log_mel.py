"""Log mel filter-bank features, for networks that convolve over frequency."""

from typing import Annotated, Literal

from pydantic import Field
from torch import Tensor
from torchaudio.functional import melscale_fbanks

from dsr.frontend.base import FULL_SCALE, Frontend, dct_matrix, pre_emphasise, remove_mean
from dsr.stage import State, register

_LOWEST_HZ = 60.0
_POWER_FLOOR = 1.0  # in squared int16 steps: below what rounding to 16 bits leaves in a band
_CEPSTRA = 13


@register("log_mel")
class LogMel(Frontend):
    """The log power in `bands` mel filters, after DC removal and pre-emphasis. Each window stands by itself."""

    cepstral = False
    filters: Tensor  # (bin, band)
    dct: Tensor  # (band, coefficient)

    def __init__(
        self, sample_rate: Literal[8000, 16000] = 8000, bands: Annotated[int, Field(ge=_CEPSTRA, le=64)] = 32
    ) -> None:
        super().__init__(sample_rate)
        self.outputs = bands
        self.modelled = list(range(bands))
        bins = self.fft_size // 2 + 1
        self.add_tables(
            filters=melscale_fbanks(bins, _LOWEST_HZ, sample_rate / 2, bands, sample_rate).numpy(),
            dct=dct_matrix(bands, list(range(_CEPSTRA))),
        )

    @property
    def level(self) -> list[int]:
        return self.modelled

    def initial_state(self, first: Tensor) -> State:
        return ()

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        windows = remove_mean(frames) * FULL_SCALE
        emphasised = pre_emphasise(windows, preceding=windows[:, :, :1])
        band_power = self.power_spectrum(emphasised) @ self.filters
        return (band_power + _POWER_FLOOR).log(), state

    def cepstra(self, features: Tensor) -> Tensor:
        return features @ self.dct
