"""Packet loss as part of the channel layer."""

from collections.abc import Iterator
from itertools import islice

import torch
from torch import Tensor

from dsr.wire.link import PACKET_FRAMES


def packet_dropout(received: Tensor, losses: Iterator[bool], priors: Tensor) -> Tensor:
    """In posteriors (batch, frame, class), a lost packet's become the `priors`, which tied states all score alike."""
    batch, frames, _ = received.shape
    lost = torch.tensor(list(islice(losses, batch * -(-frames // PACKET_FRAMES))), device=received.device)
    return torch.where(lost.view(batch, -1).repeat_interleave(PACKET_FRAMES, dim=1)[:, :frames, None], priors, received)
