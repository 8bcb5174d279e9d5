"""No compression: the undistributed recogniser, for comparison."""

import torch
from pydantic import PositiveInt
from torch import Tensor

from dsr.channel.base import Codec
from dsr.stage import register


@register("float32")
class Uncoded(Codec):
    """The identity codec: each value is sent as the 32 bits of its float."""

    carries = ("posteriors", "features")
    carries_streams = True

    def __init__(self, inputs: PositiveInt) -> None:
        super().__init__()
        self.widths = [32] * inputs

    def encode(self, values: Tensor) -> Tensor:
        return values.contiguous().view(torch.int32).long() & 0xFFFFFFFF

    def decode(self, symbols: Tensor) -> Tensor:
        return symbols.int().view(torch.float32)
