"""The interfaces of a payload: how a packet's symbols become bytes, alone and with redundant copies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

LOST = -1
"""Fills the symbols of a frame that did not arrive."""

MAX_PACKET_FRAMES = 1024
"""An entropy-coded payload's size says nothing of its frames, so a damaged count must not run on."""

Unpack = Callable[[bytes, int], np.ndarray]


class Payload(Protocol):
    """The bit layout of a packet.

    It may also have a `datagram_format`, to say how its redundant copies are packed. Without one, they are whole.
    And it may have a `compile_unpack()`, which gives a faster `unpack` that may need numba and a moment to load.
    """

    @property
    def packet_frames(self) -> int | None:
        """The frames in each packet of a file; None puts all in one."""

    def pack(self, symbols: np.ndarray) -> bytes:
        """From integers (frame, field), none of them negative."""

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        """The inverse of `pack`. Raises `DsrError` for bytes that it cannot have written."""


class DatagramFormat(ABC):
    """The bit layout of a datagram: a primary packet, then redundant copies of earlier ones (as in RFC 2198).

    The datagrams that follow a stream's last packet hold copies alone; their primary has no frames.
    """

    has_crc = False
    """Whether the payload detects bit errors by itself."""
    frames_together = 1
    """A packet's frames are a multiple of this, but for a stream's last packet."""
    closing_datagrams = 0
    """How many follow the last packet when there are no copies to send."""

    @abstractmethod
    def pack(self, primary: np.ndarray, copies: Sequence[np.ndarray]) -> bytes:
        """From each packet's symbols (frame, field)."""

    @abstractmethod
    def unpack(self, data: bytes, primary_frames: int, copy_frames: Sequence[int]) -> list[np.ndarray]:
        """The symbols (frame, field) of the primary, if it has frames, and then of each copy."""


def fastest_unpack(payload: Payload) -> Unpack:
    """For a server that is about to unpack many packets."""
    compile_unpack = getattr(payload, "compile_unpack", None)
    return compile_unpack() if compile_unpack else payload.unpack
