"""No compression: the undistributed recogniser, for comparison."""

import torch
from pydantic import PositiveInt
from torch import Tensor

from dsr.channel.base import Codec
from dsr.stage import stored_as


@stored_as("float32")
class Uncoded(Codec):
    """Sends every value as its 32 bits."""

    carries = ("posteriors", "features")
    carries_streams = True

    def __init__(self, inputs: PositiveInt) -> None:
        super().__init__()
        self.widths = [32] * inputs

    def encode(self, values: Tensor) -> Tensor:
        return values.contiguous().view(torch.int32).long() & 0xFFFFFFFF

    def decode(self, symbols: Tensor) -> Tensor:
        return symbols.int().view(torch.float32)
