"""RTP packets (RFC 3550) around numbered payloads. docs/protocol.md says how they are used."""

import secrets
import struct
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from dsr.errors import DsrError

PAYLOAD_TYPE = 96
OVERHEAD_BYTES = 12 + 8 + 20  # RTP, UDP and IPv4

_HEADER = struct.Struct("!BBHII")
_END = struct.Struct("!HHBI3x")  # RFC 8285: one element of four bytes, padded
_END_FIELDS = (0xBEDE, 2, 0x13)
_VERSION, _PADDING, _EXTENSION, _MARKER = 0x80, 0x20, 0x10, 0x80


class Datagram(NamedTuple):
    number: int
    """Counts a stream's packets from 0."""
    payload: bytes
    end: int | None = None
    """The stream's length in frames, once the sender knows it."""


@dataclass(frozen=True)
class RtpSession:
    """The identifier, and the sequence number and timestamp of packet 0."""

    ssrc: int = field(default_factory=partial(secrets.randbits, 32))
    sequence: int = field(default_factory=partial(secrets.randbits, 16))
    timestamp: int = field(default_factory=partial(secrets.randbits, 32))

    def pack(self, datagram: Datagram, ticks_a_packet: int) -> bytes:
        number, payload, end = datagram
        flags = _VERSION | (0 if end is None else _EXTENSION), PAYLOAD_TYPE | (0 if number else _MARKER)
        position = (self.sequence + number) % 2**16, (self.timestamp + number * ticks_a_packet) % 2**32
        return (
            _HEADER.pack(*flags, *position, self.ssrc)
            + (b"" if end is None else _END.pack(*_END_FIELDS, end))
            + payload
        )

    def unpack(self, data: bytes, near: int) -> Datagram:
        """Sequence numbers wrap, so the packet's number is taken to be the one closest to `near`."""
        if len(data) < _HEADER.size or data[0] & 0xC0 != _VERSION:
            raise DsrError("not an RTP packet of version 2")
        flags, kind, sequence, _, ssrc = _HEADER.unpack_from(data)
        if ssrc != self.ssrc or kind & ~_MARKER != PAYLOAD_TYPE:
            raise DsrError("an RTP packet of another stream or payload type")
        start, stop, end = _HEADER.size + 4 * (flags & 15), len(data) - (data[-1] if flags & _PADDING else 0), None
        if flags & _EXTENSION:
            if len(data) >= start + _END.size and (fields := _END.unpack_from(data, start))[:3] == _END_FIELDS:
                end = fields[3]
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4], "big")
        if start > stop:
            raise DsrError("an RTP packet is cut short")
        return Datagram(near + (sequence - self.sequence - near + 2**15) % 2**16 - 2**15, data[start:stop], end)


def ssrc_of(data: bytes) -> int:
    return int.from_bytes(data[8:12], "big")
