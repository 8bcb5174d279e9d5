"""RASTA-PLP in each of several frequency bands (Mirghafori and Morgan)."""

from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.errors import DsrError
from dsr.frontend.rasta_plp import RastaPlp, all_pole_cepstra
from dsr.stage import stored_as


@stored_as("band_plp")
class BandPlp(RastaPlp):
    """Each of `bands` is (lowest Hz, highest Hz, order), and gives c0..c`order`. c0 is its filtered log energy."""

    def __init__(
        self,
        bands: Annotated[list[tuple[float, float, PositiveInt]], Field(min_length=1, max_length=8)],
        sample_rate: Literal[8000, 16000] = 8000,
    ) -> None:
        super().__init__(sample_rate)
        self.parts = []
        for low, high, order in bands:
            first, end = np.searchsorted(self.centres_hz, [low, high]).tolist()
            if end - first < order:
                raise DsrError(
                    f"frontend.bands: {low:g} to {high:g} Hz holds {max(0, end - first)} critical bands, too few for "
                    f"order {order}; widen it or lower the order"
                )
            self.parts.append((first, end, order))
        self.outputs = sum(self.band_sizes)
        self.modelled = list(range(self.outputs))

    @property
    def band_sizes(self) -> list[int]:
        return [order + 1 for *_, order in self.parts]

    @property
    def level(self) -> list[int]:
        return []

    def features(self, spectrum: Tensor, windows: Tensor) -> Tensor:
        return torch.cat([all_pole_cepstra(spectrum[:, :, first:end], order) for first, end, order in self.parts], 2)
