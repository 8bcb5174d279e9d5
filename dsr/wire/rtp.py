"""RTP packets (RFC 3550) around numbered payloads. docs/protocol.md says how they are used."""

import secrets
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from dsr.errors import DsrError

PAYLOAD_TYPE = 96
OVERHEAD_BYTES = 12 + 8 + 20  # RTP, UDP and IPv4

_HEADER = struct.Struct("!BBHII")  # flags, marker and payload type, sequence number, timestamp, SSRC
_VERSION_MASK = 0xC0
_VERSION_2 = 0x80
_PADDING = 0x20
_EXTENSION = 0x10
_CSRC_COUNT_MASK = 0x0F
_MARKER = 0x80
_WORD_BYTES = 4

# Header extensions (RFC 8285).
_EXTENSION_HEADER = struct.Struct("!HH")  # profile, length in words
_ONE_BYTE_PROFILE = 0xBEDE
_TWO_BYTE_PROFILE = 0x1000  # its last four bits are the application's
_ONE_BYTE_STOP_ID = 15
_END_ID = 1
_END_BYTES = 4


class Datagram(NamedTuple):
    number: int
    """Counts a stream's packets from 0."""
    payload: bytes
    end: int | None = None
    """The stream's length in frames, once the sender knows it."""


@dataclass(frozen=True)
class RtpSession:
    """One RTP stream: its synchronisation source, and the sequence number and timestamp of packet 0."""

    ssrc: int = field(default_factory=partial(secrets.randbits, 32))
    sequence: int = field(default_factory=partial(secrets.randbits, 16))
    timestamp: int = field(default_factory=partial(secrets.randbits, 32))

    def pack(self, datagram: Datagram, packet_samples: int) -> bytes:
        flags = _VERSION_2
        extension = b""
        if datagram.end is not None:
            flags |= _EXTENSION
            extension = _end_extension(datagram.end)
        marker = _MARKER if datagram.number == 0 else 0
        sequence = (self.sequence + datagram.number) % 2**16
        timestamp = (self.timestamp + datagram.number * packet_samples) % 2**32
        header = _HEADER.pack(flags, marker | PAYLOAD_TYPE, sequence, timestamp, self.ssrc)
        return header + extension + datagram.payload

    def unpack(self, data: bytes, near: int) -> Datagram:
        """Sequence numbers wrap, so the packet's number is taken to be the one closest to `near`."""
        if len(data) < _HEADER.size or data[0] & _VERSION_MASK != _VERSION_2:
            raise DsrError("not an RTP packet of version 2")
        flags, marker_and_type, sequence, _, ssrc = _HEADER.unpack_from(data)
        if ssrc != self.ssrc or marker_and_type & ~_MARKER != PAYLOAD_TYPE:
            raise DsrError("an RTP packet of another stream or payload type")
        start = _HEADER.size + _WORD_BYTES * (flags & _CSRC_COUNT_MASK)
        stop = len(data) - data[-1] if flags & _PADDING else len(data)
        end = None
        if flags & _EXTENSION:
            _require_room(start + _EXTENSION_HEADER.size, stop)
            profile, words = _EXTENSION_HEADER.unpack_from(data, start)
            start += _EXTENSION_HEADER.size
            end = _find_end(profile, data[start : start + _WORD_BYTES * words])
            start += _WORD_BYTES * words
        _require_room(start, stop)
        ahead = (sequence - self.sequence - near + 2**15) % 2**16 - 2**15
        return Datagram(near + ahead, data[start:stop], end)


def ssrc_of(data: bytes) -> int:
    return int.from_bytes(data[8:12], "big")


def _require_room(start: int, stop: int) -> None:
    if start > stop:
        raise DsrError("an RTP packet is cut short")


def _end_extension(end: int) -> bytes:
    element = bytes([_END_ID << 4 | _END_BYTES - 1]) + end.to_bytes(_END_BYTES, "big")
    words = 2
    return _EXTENSION_HEADER.pack(_ONE_BYTE_PROFILE, words) + element.ljust(words * _WORD_BYTES, b"\0")


def _find_end(profile: int, extension: bytes) -> int | None:
    for identifier, value in _elements(profile, extension):
        if identifier == _END_ID and len(value) == _END_BYTES:
            return int.from_bytes(value, "big")
    return None


def _elements(profile: int, extension: bytes) -> Iterator[tuple[int, bytes]]:
    """The ID and value of each whole element, in either form of RFC 8285. Other profiles have none."""
    one_byte = profile == _ONE_BYTE_PROFILE
    if not one_byte and profile & 0xFFF0 != _TWO_BYTE_PROFILE:
        return
    position = 0
    while position + 1 < len(extension):
        first = extension[position]
        position += 1
        if first == 0:  # padding
            continue
        if one_byte:
            identifier = first >> 4
            length = (first & 0x0F) + 1
            if identifier in (0, _ONE_BYTE_STOP_ID):
                return
        else:
            identifier = first
            length = extension[position]
            position += 1
        if position + length <= len(extension):
            yield identifier, extension[position : position + length]
        position += length
