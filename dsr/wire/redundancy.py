"""A stream as numbered datagrams for a link that loses some. Each may carry copies of earlier packets."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dsr.errors import DsrError
from dsr.wire import frame_pairs
from dsr.wire.entropy_payload import MAX_PACKET_FRAMES, EntropyPayload
from dsr.wire.payload import FixedPayload, FramePairPayload, Payload
from dsr.wire.range_coder import RangeDecoder, RangeEncoder
from dsr.wire.rtp import Datagram

LOST = -1
"""Fills the symbols of a frame that did not arrive."""

_MAX_COPIES, _MAX_DISTANCE = 8, 32


@dataclass(frozen=True)
class Layout:
    """Datagram n holds packet n, then packet n - d for each d in `copies`.

    A copy of posteriors keeps only each frame's best class. Any other copy is whole.
    """

    payload: Payload
    fields: int
    packet_frames: int
    copies: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= self.packet_frames <= MAX_PACKET_FRAMES:
            raise DsrError(f"packets of {self.packet_frames} frames: choose 1 to {MAX_PACKET_FRAMES}")
        if isinstance(self.payload, FramePairPayload) and self.packet_frames % 2:
            raise DsrError(f"packets of {self.packet_frames} frames: split VQ sends pairs; choose a multiple of 20 ms")
        allowed = set(self.copies) & set(range(1, _MAX_DISTANCE + 1))
        if len(allowed) != len(self.copies) or len(allowed) > _MAX_COPIES:
            raise DsrError(
                f"copies={list(self.copies)}: give up to {_MAX_COPIES} different numbers, 1 to {_MAX_DISTANCE}"
            )

    def frames_in(self, number: int, end: int | None) -> int:
        left = self.packet_frames if end is None else end - number * self.packet_frames
        return max(0, min(self.packet_frames, left)) if number >= 0 else 0

    def carried(self, number: int, end: int | None) -> list[int]:
        """The packets in a datagram."""
        return [number - distance for distance in (0, *self.copies) if self.frames_in(number - distance, end)]

    def pack(self, number: int, packets: dict[int, np.ndarray]) -> bytes:
        """From the symbols (frame, field) of the packets that it carries."""
        if isinstance(self.payload, EntropyPayload):
            encoder = RangeEncoder()
            for own, symbols in packets.items():
                self.payload.write(encoder, symbols, leaders_only=own != number)
            return encoder.finish()
        if isinstance(self.payload, FramePairPayload):
            return b"".join(map(self.payload.pack, packets.values())) or bytes(frame_pairs.PAIR_BYTES)
        parts = [(self._fixed(own != number), symbols) for own, symbols in packets.items()]
        return b"".join(payload.pack(symbols[:, : len(payload.widths)]) for payload, symbols in parts)

    def unpack(self, datagram: Datagram) -> dict[int, np.ndarray]:
        """The inverse of `pack`. Frame pairs that fail their CRC are `LOST`."""
        number, data, end = datagram
        counts = {own: self.frames_in(own, end) for own in self.carried(number, end)}
        if isinstance(self.payload, EntropyPayload):
            decoder = RangeDecoder(data)
            return {own: self.payload.read(decoder, frames, own != number) for own, frames in counts.items()}
        packets = {}
        for own, frames in counts.items():
            if isinstance(self.payload, FramePairPayload):
                size = (frames + 1) // 2 * frame_pairs.PAIR_BYTES
                symbols, damaged = frame_pairs.checked(data[:size], frames)
                packets[own] = np.where(damaged[:, None], LOST, symbols)
            else:
                payload = self._fixed(own != number)
                size = (frames * sum(payload.widths) + 7) // 8
                packets[own] = np.tile(payload.unpack(data[:size], frames), self.fields // len(payload.widths))
            data = data[size:]
        if any(data):  # zeros may follow: RFC 3557 closes a segment with a pair of them
            raise DsrError("a packet is longer than its frames need; check the packet length")
        return packets

    def _fixed(self, copy: bool) -> FixedPayload:
        assert isinstance(self.payload, FixedPayload)
        widths, limits = self.payload.widths, self.payload.limits
        return FixedPayload(widths[:2], limits[:2]) if copy and self.payload.ranked else self.payload


class Sender:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._number, self._frames = layout, 0, 0
        self._recent: deque[np.ndarray] = deque(maxlen=1 + max(layout.copies, default=0))

    def send(self, symbols: np.ndarray) -> Datagram:
        """The next packet's symbols (frame, field). Only a stream's last packet may be short."""
        self._frames += len(symbols)
        self._recent.appendleft(symbols)
        number, self._number = self._number, self._number + 1
        end = self._frames if len(symbols) < self._layout.packet_frames else None
        packets = {own: self._recent[number - own] for own in self._layout.carried(number, end)}
        return Datagram(number, self._layout.pack(number, packets), end)

    def finish(self) -> list[Datagram]:
        """The last copies, or for split VQ the pair that closes a segment."""
        count = max(self._layout.copies, default=int(isinstance(self._layout.payload, FramePairPayload)))
        return [self.send(np.zeros((0, self._layout.fields), np.int64)) for _ in range(count)]
