"""A first-order IIR filter along time, whose state is explicit."""

from functools import lru_cache

import torch
from torch import Tensor

_BLOCK_FRAMES = 128


def one_pole(frames: Tensor, pole: float, previous: Tensor) -> Tensor:
    """The one-pole filter y[t] = x[t] + pole * y[t - 1] of x (batch, frame, value).

    `previous` (batch, 1, value) is y[-1]. A matrix product for each block takes the place of a loop over frames.
    """
    response = _impulse_responses(pole).to(frames)
    blocks = []
    for block in frames.split(_BLOCK_FRAMES, dim=1):
        length = block.shape[1]
        blocks.append(response[:length, : length + 1] @ torch.cat([previous, block], dim=1))
        previous = blocks[-1][:, -1:]
    return torch.cat(blocks, dim=1)


@lru_cache
def _impulse_responses(pole: float) -> Tensor:
    """The weights of the previous output and of each input, (output frame, 1 + input frame)."""
    steps = torch.arange(_BLOCK_FRAMES + 1, dtype=torch.float64)
    lags = (steps[:, None] - steps).clamp(min=0)
    return (pole**lags).tril()[1:]
