"""Faster training on a CPU: a GRU with its own backward pass, a cheaper dropout, and when to use bfloat16."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import torch
from torch import Tensor, nn
from torch.autograd.function import BackwardCFunction
from torch.nn.functional import linear

from dsr.integers import ceil_div

_CAPABILITIES = torch.cpu.get_capabilities() if hasattr(torch.cpu, "get_capabilities") else {}
CPU_HAS_BFLOAT16 = bool(_CAPABILITIES.get("avx512_bf16"))
_bfloat16_allowed = ContextVar("bfloat16_allowed", default=False)


@contextmanager
def using_bfloat16(allowed: bool = True) -> Iterator[None]:
    """Let training take its largest products in bfloat16, on devices that have it. Otherwise all is in 32 bits."""
    token = _bfloat16_allowed.set(allowed)
    try:
        yield
    finally:
        _bfloat16_allowed.reset(token)


def has_bfloat16(device: torch.device) -> bool:
    """Whether it is allowed, and the device computes in it rather than emulating it."""
    if not _bfloat16_allowed.get():
        return False
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8  # `is_bf16_supported` counts emulation
    return device.type == "cpu" and CPU_HAS_BFLOAT16


def in_bfloat16(device: torch.device) -> AbstractContextManager[object]:
    """Mixed precision, where the device has it."""
    return torch.autocast(device.type, torch.bfloat16) if has_bfloat16(device) else nullcontext()


class ByteDropout(nn.Dropout):
    """Dropout that draws one random byte for each value. On a CPU, torch's own takes a tenth of a training's time."""

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.p:
            return values
        words = torch.empty(ceil_div(values.numel(), 8), dtype=torch.int64, device=values.device)
        words.random_(-(2**63), None)  # all 64 bits
        random_bytes = words.view(torch.uint8)[: values.numel()].view(values.shape)
        threshold = min(255, round(256 * self.p))
        mask = (random_bytes >= threshold).to(values.dtype)
        return values * mask.mul_(256 / (256 - threshold))


def run_gru(gru: nn.GRU, frames: Tensor, hidden: Tensor) -> Tensor:
    """A one-layer GRU's outputs (batch, frame, width), from (batch, frame, input) and a hidden state (batch, width).

    The values and gradients are those of `gru`, which spends most of its time on the bookkeeping of small steps.
    """
    input_weight, hidden_weight, input_bias, hidden_bias = gru.parameters()
    from_inputs = linear(frames.transpose(0, 1), input_weight, input_bias).float()
    with torch.autocast("cpu", enabled=False):
        return _Recurrence.apply(from_inputs, hidden, hidden_weight, hidden_bias).transpose(0, 1)


class _Recurrence(torch.autograd.Function):
    """The part of a GRU that must go frame by frame. Tensors are (frame, batch, ...).

    With x the input's share and g = weight h + bias the hidden state's, each split into three gates:

        reset = sigmoid(x1 + g1)    update = sigmoid(x2 + g2)    new = tanh(x3 + reset g3)
        next h = (1 - update) new + update h

    Both loops work in place on views that are made beforehand, since indexing would cost more than the arithmetic.
    """

    @staticmethod
    def forward(ctx: BackwardCFunction, from_inputs: Tensor, hidden: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        width = hidden.shape[1]
        transposed = weight.T.contiguous()
        gates = from_inputs.clone()
        from_hidden = torch.empty_like(from_inputs)
        resets, updates, news = gates.split(width, dim=2)
        hidden_to_sigmoids, hidden_to_news = from_hidden.split(2 * width, dim=2)
        frames = _by_frame(
            from_hidden, hidden_to_sigmoids, hidden_to_news, gates[..., : 2 * width], resets, updates, news
        )
        states = [hidden]
        for to_all, to_sigmoids, to_new, sigmoids, reset, update, new in frames:
            torch.addmm(bias, states[-1], transposed, out=to_all)
            sigmoids.add_(to_sigmoids).sigmoid_()
            new.addcmul_(reset, to_new).tanh_()
            states.append(new.lerp(states[-1], update))
        history = torch.stack(states)
        ctx.save_for_backward(gates, hidden_to_news, history[:-1], weight)
        return history[1:]

    @staticmethod
    def backward(ctx: BackwardCFunction, output_gradients: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        saved: tuple[Tensor, ...] = ctx.saved_tensors
        gates, hidden_to_new, previous, weight = saved
        reset, update, new = gates.chunk(3, dim=2)
        # The derivatives of the next hidden state by x3, and by g1, g2 and g3.
        by_x3 = (1 - update) * (1 - new.square())
        by_g1 = by_x3 * hidden_to_new * reset * (1 - reset)
        by_g2 = (previous - new) * update * (1 - update)
        by_g3 = by_x3 * reset
        g_gradients = torch.stack([by_g1, by_g2, by_g3], dim=2)  # the loop turns derivatives into gradients
        h_gradients = output_gradients.contiguous().clone()
        frames = _by_frame(h_gradients, h_gradients[:, :, None], g_gradients, g_gradients.flatten(2), update)
        from_later = torch.zeros_like(previous[0])
        for h_gradient, h_for_each_gate, g_gradient, flat_g_gradient, frame_update in reversed(frames):
            h_gradient.add_(from_later)
            g_gradient.mul_(h_for_each_gate)
            from_later = torch.addmm(h_gradient * frame_update, flat_g_gradient, weight)
        x_gradients = torch.cat([g_gradients[:, :, :2].flatten(2), h_gradients * by_x3], dim=2)
        rows = g_gradients.flatten(2).flatten(0, 1)
        return x_gradients, from_later, rows.T @ previous.flatten(0, 1), rows.sum(dim=0)


def _by_frame(*tensors: Tensor) -> list[tuple[Tensor, ...]]:
    """For each frame, its view of each tensor."""
    return list(zip(*(tensor.unbind() for tensor in tensors), strict=True))
