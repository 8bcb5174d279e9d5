"""A link frame: four bytes of header, then a run of speech frames or a row of parity."""

import zlib
from dataclasses import dataclass

from dsr.errors import DsrError
from dsr.wire.stream import Contract

VERSION = 1
HEADER_BYTES = 4
MAX_FRAME_BYTES = 1024
MESSAGE_NUMBERS = 32
MAX_DATA_FRAMES = 32
MAX_PARITY_FRAMES = 16
MAX_SPEECH_FRAMES = 495  # the counts above it name the rows of parity

_VERSION_BITS = 0b10  # no UTF-8 text starts with these, so a reply is never taken for a frame
_LATER_VERSION_BITS = 0b11
_CHECK_MASK = 0x3FF
_GENERATOR = 0x233  # x^10 + x^9 + x^5 + x^4 + x + 1


@dataclass(frozen=True)
class DataFrame:
    number: int
    """Of the message."""
    index: int
    last: bool
    speech_frames: int
    body: bytes


@dataclass(frozen=True)
class ParityFrame:
    number: int
    data_frames: int
    """How many the whole message has."""
    row: int
    body: bytes


Frame = DataFrame | ParityFrame


def model_tag(contract: Contract) -> int:
    """The ten bits that start each frame's CRC, so that a frame for another model fails it."""
    return zlib.crc32(f"{contract.classes} {contract.codec} {contract.frame_ms}".encode()) & _CHECK_MASK


def write_frame(frame: Frame, tag: int) -> bytes:
    """The frame's bytes, for the model with this tag.

    >>> write_frame(DataFrame(number=3, index=0, last=True, speech_frames=2, body=b"\\xc9"), tag=0x155).hex()
    '870008a5c9'
    """
    if isinstance(frame, DataFrame):
        place = frame.last << 5 | frame.index
        count = frame.speech_frames
    else:
        place = frame.data_frames - 1
        count = MAX_SPEECH_FRAMES + 1 + frame.row
    header = _VERSION_BITS << 30 | frame.number << 25 | place << 19 | count << 10
    return (header | _check(header, frame.body, tag)).to_bytes(HEADER_BYTES, "big") + frame.body


def read_frame(data: bytes, tag: int) -> Frame:
    """The inverse of `write_frame`."""
    if not HEADER_BYTES <= len(data) <= MAX_FRAME_BYTES:
        raise DsrError(f"it has {len(data)} bytes, not {HEADER_BYTES} to {MAX_FRAME_BYTES}; make it with `dsr send`")
    header = int.from_bytes(data[:HEADER_BYTES], "big")
    body = data[HEADER_BYTES:]
    if header >> 30 == _LATER_VERSION_BITS:
        raise DsrError(f"it is encrypted, or of a version after {VERSION}; give the sender's key, or upgrade dsr")
    if header >> 30 != _VERSION_BITS:
        raise DsrError("it is encrypted, or not a voice message; give the sender's key, if there is one")
    if header & _CHECK_MASK != _check(header & ~_CHECK_MASK, body, tag):
        raise DsrError("it is for another model, damaged or encrypted; use the sender's model and key")
    number = header >> 25 & 31
    index = header >> 19 & 31
    count = header >> 10 & 511
    if count > MAX_SPEECH_FRAMES:
        return ParityFrame(number, index + 1, count - MAX_SPEECH_FRAMES - 1, body)
    return DataFrame(number, index, bool(header >> 24 & 1), count, body)


def _check(header: int, body: bytes, tag: int) -> int:
    return crc10(header.to_bytes(HEADER_BYTES, "big") + body, tag)


def crc10(data: bytes, start: int) -> int:
    """CRC-10/ATM, from a given start.

    >>> hex(crc10(b"123456789", 0))
    '0x199'
    """
    crc = start
    for octet in data:
        crc = (crc << 8 & _CHECK_MASK) ^ _REMAINDERS[crc >> 2 ^ octet]
    return crc


def _remainder(octet: int) -> int:
    crc = octet << 2
    for _ in range(8):
        crc = (crc << 1 & _CHECK_MASK) ^ (_GENERATOR if crc & 0x200 else 0)
    return crc


_REMAINDERS = [_remainder(octet) for octet in range(256)]
