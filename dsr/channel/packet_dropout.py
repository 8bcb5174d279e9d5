"""Packet dropout: simulated packet loss as part of the channel layer."""

from collections.abc import Iterator
from itertools import islice

import torch
from torch import Tensor

from dsr.integers import ceil_div
from dsr.wire.link import PACKET_FRAMES


def packet_dropout(received: Tensor, losses: Iterator[bool], priors: Tensor) -> Tensor:
    """Posteriors (batch, frame, class) with the class `priors` in each lost packet, which tied states all score alike.

    `losses` says of each packet in turn whether it is lost.
    """
    batch, frames, _ = received.shape
    packets = batch * ceil_div(frames, PACKET_FRAMES)
    lost_packets = torch.tensor(list(islice(losses, packets)), device=received.device).view(batch, -1)
    lost_frames = lost_packets.repeat_interleave(PACKET_FRAMES, dim=1)[:, :frames]
    return torch.where(lost_frames[:, :, None], priors, received)
