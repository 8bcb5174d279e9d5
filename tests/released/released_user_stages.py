"""A codec and a front end as a user of release 0.1.0 writes them, following its manual."""

import torch
from pydantic import PositiveInt
from torch import Tensor
from torch.nn.functional import one_hot

from dsr.channel import Codec
from dsr.frontend import Frontend
from dsr.stage import stored_as


@stored_as("best_only")
class BestOnly(Codec):
    carries = ("posteriors",)

    def __init__(self, inputs: PositiveInt) -> None:
        super().__init__()
        self.classes, self.widths = inputs, [(inputs - 1).bit_length()]

    def encode(self, values: Tensor) -> Tensor:
        return values.argmax(dim=-1, keepdim=True)

    def decode(self, symbols: Tensor) -> Tensor:
        return one_hot(symbols[..., 0], self.classes).float()


@stored_as("linear_bands")
class LinearBands(Frontend):
    """The log power in equally wide bands."""

    def __init__(self, sample_rate: PositiveInt = 8000, bands: PositiveInt = 8) -> None:
        super().__init__(sample_rate)
        self.outputs = bands
        self.modelled = list(range(bands))

    def initial_state(self, first: Tensor) -> tuple[Tensor, ...]:
        return ()

    def step(self, frames: Tensor, state: tuple[Tensor, ...]) -> tuple[Tensor, tuple[Tensor, ...]]:
        bands = self.power_spectrum(frames)[:, :, 1:].chunk(self.outputs, dim=2)
        return (torch.stack([band.sum(dim=2) for band in bands], dim=2) + 1e-6).log(), state
