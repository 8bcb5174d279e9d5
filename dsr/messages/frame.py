"""A link frame: a header, then a run of speech frames, a row of parity or a receipt."""

import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from dsr.errors import DsrError
from dsr.wire.stream import Contract, Packet

VERSION = 2
HEADER_BYTES = 7
PLACE_BYTES = 4
"""The end of a header, which holds all that differs between a message's frames. It is all of version 1's."""
MAX_FRAME_BYTES = 1024
MAX_DATA_FRAMES = 32
MAX_PARITY_FRAMES = 16
MAX_SPEECH_FRAMES = 495  # the counts above it name the rows of parity
MESSAGE_NUMBERS = 1 << 32
WANTS_RECEIPT = 1
"""This bit of a message's ID, in version 2."""

_CHECK_MASK = 0x3FF
_GENERATOR = 0x233  # x^10 + x^9 + x^5 + x^4 + x + 1
_HELD_BYTES = MAX_DATA_FRAMES // 8


@dataclass(frozen=True, slots=True)
class DataFrame:
    message_id: int
    """In version 1, the message's number."""
    index: int
    last: bool
    speech_frames: int
    body: bytes
    cut: bool = False
    """In the first frame, the message starts within speech. In a later, last frame, the speech goes on."""
    version: int = VERSION


@dataclass(frozen=True, slots=True)
class ParityFrame:
    message_id: int
    data_frames: int
    """How many the whole message has."""
    row: int
    body: bytes
    version: int = VERSION


@dataclass(frozen=True)
class Receipt:
    """A gateway's answer to a sender."""

    message_id: int
    held: frozenset[int] | None
    """The indices of the data frames that it has. None if it has the whole message."""


Frame = DataFrame | ParityFrame


def model_tag(contract: Contract) -> int:
    """Return the ten bits that start each frame's CRC, so that a frame for another model fails it."""
    return zlib.crc32(f"{contract.classes} {contract.codec} {contract.frame_ms}".encode()) & _CHECK_MASK


def message_id(number: int, packets: Iterable[Packet]) -> int:
    """Return the ID of a message that wants no receipt: 27 bits of a hash of its number and its speech, then a 0."""
    crc = zlib.crc32(number.to_bytes(4, "little"))
    for packet in packets:
        crc = zlib.crc32(packet.frames.to_bytes(2, "little") + packet.payload, crc)
    return crc >> 5 << 1


def write_frame(frame: Frame, tag: int) -> bytes:
    """Return a frame's bytes, for the model with this tag.

    >>> write_frame(DataFrame(0x1234566, index=0, last=True, speech_frames=2, body=b"\\xc9"), tag=0x155).hex()
    'c48d1599000a64c9'
    """
    if isinstance(frame, DataFrame):
        place = frame.cut << 15 | frame.last << 14 | frame.index << 9 | frame.speech_frames
    else:
        place = frame.data_frames - 1 << 9 | MAX_SPEECH_FRAMES + 1 + frame.row
    if frame.version == 1:  # to check its parity, and to know its repeats
        return _sealed(0b10 << 20 | frame.message_id << 15 | place, PLACE_BYTES, frame.body, tag)
    return _sealed(0b11 << 44 | frame.message_id << 16 | place, HEADER_BYTES, frame.body, tag)


def write_receipt(receipt: Receipt, tag: int) -> bytes:
    """Return a receipt's bytes. It has the header of a data frame with no speech."""
    body = b"" if receipt.held is None else sum(1 << index for index in receipt.held).to_bytes(_HELD_BYTES, "big")
    return write_frame(DataFrame(receipt.message_id, 0, False, 0, body), tag)


def read_frame(data: bytes, tags: Collection[int]) -> tuple[Frame | Receipt, int]:
    """Read a frame of either version, or a receipt. Returns it, and the one of `tags` that it is for."""
    version = {0b10: 1, 0b11: 2}.get(data[0] >> 6) if data else None
    size = PLACE_BYTES if version == 1 else HEADER_BYTES
    if not version or not size <= len(data) <= MAX_FRAME_BYTES:
        raise DsrError("it is encrypted, or not a voice message; give the sender's key, if there is one")
    header = int.from_bytes(data[:size], "big") >> 10
    body = data[size:]
    tag = next((tag for tag in tags if _sealed(header, size, body, tag) == data), None)
    if tag is None:
        raise DsrError("it is for another model, damaged or encrypted; use the sender's model and key")
    identifier = header >> 15 & 31 if version == 1 else header >> 16 & 0xFFFFFFF
    index = header >> 9 & 31
    count = header & 511
    if count > MAX_SPEECH_FRAMES:
        return ParityFrame(identifier, index + 1, count - MAX_SPEECH_FRAMES - 1, body, version), tag
    if count:
        cut = version > 1 and bool(header >> 15 & 1)
        return DataFrame(identifier, index, bool(header >> 14 & 1), count, body, cut, version), tag
    if version == 1 or header & 0xFFFF or len(body) not in (0, _HELD_BYTES):
        raise DsrError(f"it is of a version after {VERSION}, or damaged; upgrade dsr")
    bits = int.from_bytes(body, "big")
    held = frozenset(index for index in range(MAX_DATA_FRAMES) if bits >> index & 1)
    return Receipt(identifier, held if body else None), tag


def _sealed(fields: int, header_bytes: int, body: bytes, tag: int) -> bytes:
    """Append the check to a header's other fields, and the body to that."""
    check = crc10((fields << 10).to_bytes(header_bytes, "big") + body, tag)
    return (fields << 10 | check).to_bytes(header_bytes, "big") + body


def crc10(data: bytes, start: int) -> int:
    """Compute CRC-10/ATM, from a given start.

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
