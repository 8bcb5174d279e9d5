"""Training a GRU on a CPU, where torch's own spends most of its time on the bookkeeping of small steps."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear


def run_gru(gru: nn.GRU, frames: Tensor, memory: Tensor) -> Tensor:
    """What the one-layer `gru` gives for (batch, frame, input) from the state (batch, width): (batch, frame, width)."""
    to_input, to_memory, input_bias, memory_bias = gru.parameters()
    driven = linear(frames.transpose(0, 1), to_input, input_bias).float()
    with torch.autocast("cpu", enabled=False):
        return _Recurrence.apply(driven, memory, to_memory, memory_bias).transpose(0, 1)


class _Recurrence(torch.autograd.Function):
    """Only what must go frame by frame does. Tensors are (frame, batch, ...), and gates are reset, update, new."""

    @staticmethod
    def forward(ctx: Any, driven: Tensor, memory: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        width, transposed = memory.shape[1], weight.T.contiguous()
        gates, fed_back, states = driven.clone(), torch.empty_like(driven), [memory]
        parts = (gates[..., : 2 * width], *gates.split(width, dim=2), fed_back, *fed_back.split(2 * width, dim=2))
        for both, reset, update, new, feedback, to_both, to_new in zip(*(p.unbind() for p in parts), strict=True):
            torch.addmm(bias, states[-1], transposed, out=feedback)
            both.add_(to_both).sigmoid_()
            states.append(new.addcmul_(reset, to_new).tanh_().lerp(states[-1], update))
        history = torch.stack(states)
        ctx.save_for_backward(gates, fed_back[..., 2 * width :], history[:-1], weight)
        return history[1:]

    @staticmethod
    def backward(ctx: Any, gradients: Tensor) -> tuple[Tensor, ...]:
        gates, to_new, before, weight = ctx.saved_tensors
        reset, update, new = gates.chunk(3, dim=2)
        by_new = (1 - update) * (1 - new.square())
        slopes = [by_new * to_new * reset * (1 - reset), (before - new) * update * (1 - update), by_new * reset]
        fed_back, totals = torch.stack(slopes, dim=2), gradients.contiguous().clone()
        carried = torch.zeros_like(before[0])
        parts = (totals, totals[:, :, None], update, fed_back, fed_back.flatten(2))
        for total, each, kept, slope, flat in list(zip(*(part.unbind() for part in parts), strict=True))[::-1]:
            total.add_(carried)
            slope.mul_(each)
            carried = torch.addmm(total * kept, flat, weight)
        driven = torch.cat([fed_back[:, :, :2].flatten(2), totals * by_new], dim=2)
        rows = fed_back.flatten(2).flatten(0, 1)
        return driven, carried, rows.T @ before.flatten(0, 1), rows.sum(dim=0)
