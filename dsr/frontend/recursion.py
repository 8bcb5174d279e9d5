"""A one-pole filter along time whose state is explicit."""

from functools import lru_cache

import torch
from torch import Tensor

_BLOCK = 128


def one_pole(frames: Tensor, pole: float, previous: Tensor) -> Tensor:
    """y[t] = x[t] + pole * y[t - 1], for x (batch, frame, value) and y[-1] = `previous` (batch, 1, value).

    A matrix product per block of frames takes the place of a Python loop over frames.
    """
    response = _response(pole).to(frames)
    blocks = []
    for block in frames.split(_BLOCK, dim=1):
        length = block.shape[1]
        blocks.append(response[:length, : length + 1] @ torch.cat([previous, block], dim=1))
        previous = blocks[-1][:, -1:]
    return torch.cat(blocks, dim=1)


@lru_cache
def _response(pole: float) -> Tensor:
    """(output frame, 1 + input frame): the weights of the previous output and of each input."""
    steps = torch.arange(_BLOCK + 1, dtype=torch.float64)
    return (pole ** (steps[:, None] - steps).clamp(min=0)).tril()[1:]
