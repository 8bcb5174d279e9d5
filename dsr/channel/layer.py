"""The channel as a layer of a network: a codec's exact values, with a choice of gradients, and lost packets."""

from collections.abc import Iterator
from itertools import islice
from typing import get_args

import torch
from torch import Tensor, nn

from dsr.channel.base import Codec
from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.stage.received import Gradient, Received
from dsr.wire.link import PACKET_FRAMES


class Channel(nn.Module):
    """Send values through a codec, differentiably. The codec's own weights learn from what is received.

    Args:
        codec: The quantiser.
        gradient: What the sender learns from.
            `uncoded`: the gradient that the receiver would give it with no codec.
            `soft`: the gradient at the codec's `relaxed` values, in which its hard choices are soft ones.
            `noise`: the gradient at what was sent, plus a random share of each value's quantisation error.
            `straight_through`: the gradient at the received values. For tied posteriors that is thousands of times
            too large in each frame whose right class was not sent.
            `codec`: that of the codec's `forward`.
            `auto`: `codec` if it defines a `forward` of its own, and otherwise the codec's `gradient`.
    """

    def __init__(self, codec: Codec, gradient: Gradient = "auto") -> None:
        super().__init__()
        if gradient not in get_args(Gradient):
            raise DsrError(f"gradient={gradient}: no such estimator; choose {', '.join(get_args(Gradient))}")
        if gradient == "auto":
            gradient = codec.gradient if type(codec).forward is Codec.forward else "codec"
        if gradient == "soft" and type(codec).relaxed is Codec.relaxed:
            raise DsrError(f"gradient=soft: {type(codec).__name__} has no `relaxed` values; choose another estimator")
        self.codec = codec
        self.gradient = gradient

    def forward(self, values: Tensor) -> Received:
        """Quantise values (batch, frame, value)."""
        if self.gradient == "codec":
            return Received(self.codec(values))
        received = self.codec(values.detach())
        if self.gradient == "uncoded":
            return Received(received, values)
        if self.gradient == "soft":
            return Received(received, self.codec.relaxed(values))
        if self.gradient == "noise":
            return Received(received, values + torch.rand_like(values) * (received - values).detach())
        return Received(received + (values - values.detach()))


def learning_weights(codec: Codec, classes: int) -> list[str]:
    """Name the weights of a codec of posteriors that a gradient reaches, from its output or from its rate."""
    trial = codec.copy().train()
    weights = {name: value for name, value in trial.named_parameters() if value.requires_grad}
    if not weights:
        return []
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        posteriors = torch.randn(2, 16, classes).softmax(dim=2).requires_grad_()
        outputs = [*Channel(trial)(posteriors), trial.expected_bits(posteriors), posteriors]
        total = torch.stack([output.sum() for output in outputs if output is not None]).sum()
    gradients = torch.autograd.grad(total, list(weights.values()), allow_unused=True)
    return [name for name, gradient in zip(weights, gradients, strict=True) if gradient is not None]


def packet_dropout(received: Tensor, losses: Iterator[bool], priors: Tensor) -> Tensor:
    """Posteriors (batch, frame, class) with the class `priors` in each lost packet, which tied states all score alike.

    `losses` says of each packet in turn whether it is lost.
    """
    batch, frames, _ = received.shape
    packets = batch * ceil_div(frames, PACKET_FRAMES)
    lost_packets = torch.tensor(list(islice(losses, packets)), device=received.device).view(batch, -1)
    lost_frames = lost_packets.repeat_interleave(PACKET_FRAMES, dim=1)[:, :frames]
    return torch.where(lost_frames[:, :, None], priors, received)
