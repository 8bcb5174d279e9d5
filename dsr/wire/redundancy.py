"""Forward error correction by redundancy (as in RFC 2198): each datagram may carry copies of earlier packets."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO

import numpy as np

from dsr.errors import DsrError
from dsr.wire import varint
from dsr.wire.base import LOST, MAX_PACKET_FRAMES, DatagramFormat, Payload
from dsr.wire.rtp import Datagram

__all__ = ["LOST", "Layout", "Sender", "WholeCopies"]

_MAX_COPIES = 8
_MAX_OFFSET = 32


class WholeCopies(DatagramFormat):
    """The format for a payload that names none: whole packets, each but the last prefixed with its length."""

    def __init__(self, payload: Payload) -> None:
        self._payload = payload

    def pack(self, primary: np.ndarray, copies: Sequence[np.ndarray]) -> bytes:
        packets = [self._payload.pack(symbols) for symbols in (primary, *copies) if len(symbols)]
        prefixed = [varint.with_length(packet) for packet in packets[:-1]]
        return b"".join(prefixed + packets[-1:])

    def unpack(self, data: bytes, primary_frames: int, copy_frames: Sequence[int]) -> list[np.ndarray]:
        lengths = [frames for frames in (primary_frames, *copy_frames) if frames]
        source = BytesIO(data)
        try:
            packets = [varint.read_with_length(source) for _ in lengths[:-1]]
        except ValueError as error:
            raise DsrError(f"a datagram is damaged ({error}); resend it") from None
        packets.append(source.read())
        return [self._payload.unpack(packet, frames) for packet, frames in zip(packets, lengths, strict=False)]


@dataclass(frozen=True)
class Layout:
    """Which packets each datagram holds: datagram n has packet n, then n - d for each offset d in `copies`.

    Wherever it occurs, `end` is the stream's length in frames, or None while that is unknown.
    """

    payload: Payload
    fields: int
    packet_frames: int
    copies: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= self.packet_frames <= MAX_PACKET_FRAMES:
            raise DsrError(f"packets of {self.packet_frames} frames: choose 1 to {MAX_PACKET_FRAMES}")
        together = self.format.frames_together
        if self.packet_frames % together:
            raise DsrError(
                f"packets of {self.packet_frames} frames: this codec sends {together} together; choose a multiple"
            )
        distinct = len(set(self.copies)) == len(self.copies)
        in_range = all(1 <= offset <= _MAX_OFFSET for offset in self.copies)
        if len(self.copies) > _MAX_COPIES or not distinct or not in_range:
            raise DsrError(
                f"copies={list(self.copies)}: give up to {_MAX_COPIES} different numbers, 1 to {_MAX_OFFSET}"
            )

    @cached_property
    def format(self) -> DatagramFormat:
        return getattr(self.payload, "datagram_format", None) or WholeCopies(self.payload)

    @property
    def has_crc(self) -> bool:
        """Whether the payload detects bit errors by itself."""
        return self.format.has_crc

    @property
    def max_offset(self) -> int:
        """How many datagrams after a packet its last copy comes."""
        return max(self.copies, default=0)

    def frames_in(self, number: int, end: int | None) -> int:
        """The frames of packet `number`: none if it lies outside the stream."""
        if number < 0:
            return 0
        if end is None:
            return self.packet_frames
        remaining = end - number * self.packet_frames
        return max(0, min(self.packet_frames, remaining))

    def copied_in(self, number: int, end: int | None) -> list[int]:
        """The numbers of the packets of which datagram `number` holds a copy."""
        return [number - offset for offset in self.copies if self.frames_in(number - offset, end)]

    def unpack(self, datagram: Datagram) -> dict[int, np.ndarray]:
        """The symbols (frame, field) of each packet in a datagram, by the packet's number."""
        primary_frames = self.frames_in(datagram.number, datagram.end)
        numbers = self.copied_in(datagram.number, datagram.end)
        copy_frames = [self.frames_in(number, datagram.end) for number in numbers]
        if primary_frames:
            numbers.insert(0, datagram.number)
        packets = self.format.unpack(datagram.payload, primary_frames, copy_frames)
        return dict(zip(numbers, packets, strict=True))


class Sender:
    """The packetiser: it numbers a stream's packets, and adds the copies."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._number = 0
        self._frames = 0
        self._newest_first: deque[np.ndarray] = deque(maxlen=1 + layout.max_offset)

    def send(self, symbols: np.ndarray) -> Datagram:
        """The next packet's symbols (frame, field). Only a stream's last packet may be short."""
        number = self._number
        self._number += 1
        self._frames += len(symbols)
        self._newest_first.appendleft(symbols)
        end = self._frames if len(symbols) < self._layout.packet_frames else None
        copies = [self._newest_first[number - copied] for copied in self._layout.copied_in(number, end)]
        return Datagram(number, self._layout.format.pack(symbols, copies), end)

    def finish(self) -> list[Datagram]:
        """The datagrams after the last packet: its copies, or whatever closes a stream of this payload."""
        count = self._layout.max_offset or self._layout.format.closing_datagrams
        no_frames = np.zeros((0, self._layout.fields), np.int64)
        return [self.send(no_frames) for _ in range(count)]
