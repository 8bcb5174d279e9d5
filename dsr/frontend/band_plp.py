"""Multi-band features: RASTA-PLP in each of several frequency bands (Mirghafori and Morgan)."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.errors import DsrError
from dsr.frontend.linear_prediction import all_pole_cepstra
from dsr.frontend.rasta_plp import RastaPlp
from dsr.stage import register


class _SubBand(NamedTuple):
    critical_bands: slice
    order: int


@register("band_plp")
class BandPlp(RastaPlp):
    """Sub-band RASTA-PLP. Each of `bands` is (lowest Hz, highest Hz, order), and gives c0..c`order`.

    A band's c0 is its filtered log energy.
    """

    def __init__(
        self,
        bands: Annotated[list[tuple[float, float, PositiveInt]], Field(min_length=1, max_length=8)],
        sample_rate: Literal[8000, 16000] = 8000,
    ) -> None:
        super().__init__(sample_rate)
        self._sub_bands = [self._sub_band(*band) for band in bands]
        self.outputs = sum(self.band_sizes)
        self.modelled = list(range(self.outputs))

    @property
    def band_sizes(self) -> list[int]:
        return [band.order + 1 for band in self._sub_bands]

    @property
    def level(self) -> list[int]:
        return []

    def features(self, spectrum: Tensor, windows: Tensor) -> Tensor:
        cepstra = [all_pole_cepstra(spectrum[:, :, band.critical_bands], band.order) for band in self._sub_bands]
        return torch.cat(cepstra, dim=2)

    def _sub_band(self, low_hz: float, high_hz: float, order: int) -> _SubBand:
        first, end = np.searchsorted(self.centres_hz, [low_hz, high_hz]).tolist()
        if end - first < order:
            raise DsrError(
                f"frontend.bands: {low_hz:g} to {high_hz:g} Hz holds {max(0, end - first)} critical bands, too few for "
                f"order {order}; widen it or lower the order"
            )
        return _SubBand(slice(first, end), order)
