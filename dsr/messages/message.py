"""A frame as it arrived and as it was read, and the frames of one message that have come so far."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.messages.cipher import Cipher
from dsr.messages.frame import (
    MAX_PARITY_FRAMES,
    PLACE_BYTES,
    WANTS_RECEIPT,
    DataFrame,
    Frame,
    ParityFrame,
    Receipt,
    message_id,
    read_frame,
    write_frame,
)
from dsr.messages.parity import parity_rows, rebuild
from dsr.wire.payload import Payload
from dsr.wire.stream import Packet

DIGEST_BYTES = 8
_SHORT_NUMBERS = 32  # version 1's, which scripts and firmware may still count in


@dataclass(frozen=True, slots=True)
class Arrival:
    """What the link and the spool know of a frame."""

    sender: str
    time: float
    """When the gateway stored it, in seconds since 1970."""
    heard: float
    """When it was first heard: earlier, if a broker or a service held it."""
    row: int = 0
    """In the spool."""


class Origin(NamedTuple):
    """What all frames of a message share."""

    sender: str
    tag: int
    version: int
    message_id: int


@dataclass(slots=True)
class Piece:
    """A frame that was read."""

    frame: Frame
    tag: int
    arrival: Arrival
    keyed: bool = False
    named: bool = False
    """Whether the key vouches for the sender's name."""
    reported: str | None = None
    """The ID of the latest result that it was part of."""
    is_echo: bool = False
    """Whether the same bytes came before, but so many messages ago that they may have been sent anew."""

    @property
    def origin(self) -> Origin:
        return Origin(self.arrival.sender, self.tag, self.frame.version, self.frame.message_id)

    @property
    def may_be_renamed(self) -> bool:
        """Whether it is keyed, and yet anyone could send it again under another name."""
        return self.keyed and not self.named

    def digest(self, frame: Frame | None = None) -> bytes:
        """Compute the digest by which a repeat is known, of this frame or of another of its message."""
        sender = None if self.may_be_renamed else self.arrival.sender
        return sender_digest(sender, _hash(write_frame(frame or self.frame, tag=0)))

    def whole_digest(self) -> bytes:
        """Compute the digest that says, in version 2, that its message was whole, and its parity is spare."""
        return self.digest(ParityFrame(self.frame.message_id, 1, 0, b""))


@dataclass(frozen=True)
class FrameReader:
    payloads: Mapping[int, Payload]
    """Of the gateway's models, by tag."""
    cipher: Cipher | None = None

    def read(self, data: bytes, arrival: Arrival) -> Piece | None:
        """Decrypt and check a frame, or raise a `DsrError`. Returns None for another gateway's receipt."""
        data, named = self.cipher.decrypt(data, arrival.sender) if self.cipher else (data, False)
        frame, tag = read_frame(data, self.payloads)
        if isinstance(frame, Receipt):
            return None
        _check_body(frame, self.payloads[tag])
        return Piece(frame, tag, arrival, bool(self.cipher), named)


@dataclass(eq=False, slots=True)
class Message:
    origin: Origin
    payload: Payload
    pieces: list[Piece] = field(default_factory=list)
    """In the order in which they came."""
    data: dict[int, DataFrame] = field(default_factory=dict)
    """By index."""
    parity: dict[int, ParityFrame] = field(default_factory=dict)
    """By row."""
    data_frames: int | None = None
    """How many were sent, once the last one or a parity frame has said so."""
    rebuilt: int = 0
    unsettled_from: int | None = None
    """The first of the `pieces` that the next frame may yet show to be another message's."""
    has_reused_id: bool = False
    """Whether its sender's previous message had the same."""
    has_come_round: bool = False
    """Whether none of its sender's last 16 had."""
    is_doubtful: bool = False
    """Whether there is cause to think that it holds frames of two messages."""
    is_final: bool = False
    """Whether no late frame can join it any more."""

    @property
    def sender(self) -> str:
        return self.origin.sender

    @property
    def is_whole(self) -> bool:
        return len(self.data) == self.data_frames

    @property
    def complete(self) -> bool:
        return self.is_whole and not self.is_doubtful

    @property
    def has_news(self) -> bool:
        """Whether it holds anything that no result has told."""
        fresh = [piece.frame for piece in self.pieces if piece.reported is None and not piece.is_echo]
        return self.is_whole or any(isinstance(frame, DataFrame) or not self.data for frame in fresh)

    @property
    def id(self) -> str:
        """Its result's ID. It is the same after a restart, and differs if the same speech is sent anew."""
        start = f"{self.sender} {min(piece.arrival.row for piece in self.pieces)} ".encode()
        return _hash(start + b"".join(write_frame(self.data[index], tag=0) for index in sorted(self.data))).hex()

    @property
    def replaces(self) -> str | None:
        """The ID of its latest result so far."""
        return next((piece.reported for piece in self.pieces if piece.reported), None)

    @property
    def packets(self) -> list[Packet]:
        return [Packet(frame.speech_frames, frame.body) for _, frame in sorted(self.data.items())]

    @property
    def may_come_round(self) -> bool:
        """Whether the same speech could be sent anew with the same ID, since its sender counts in few numbers."""
        if self.origin.version == 1 or not self.is_whole:
            return True
        packets = self.packets
        own = self.origin.message_id & ~WANTS_RECEIPT
        return any(message_id(number, packets) == own for number in range(_SHORT_NUMBERS))

    def holds(self, frame: Frame) -> bool:
        return frame == self._in_place_of(frame)

    def admits(self, frame: Frame) -> bool:
        """Tell whether a new frame can belong to this message."""
        if self._in_place_of(frame):
            return False
        total = _total_by(frame)
        if total is None:
            return self.data_frames is None or (isinstance(frame, DataFrame) and frame.index < self.data_frames - 1)
        if self.data_frames is None:
            return max(self.data, default=-1) < total - 1
        return total == self.data_frames

    def add(self, piece: Piece) -> None:
        """Add a frame that it admits, and rebuild the missing ones if there is enough parity."""
        self.pieces.append(piece)
        self._place(piece.frame)
        if self.data_frames and not self.is_whole and len(self.data) + len(self.parity) >= self.data_frames:
            self._rebuild(self.data_frames)

    def digests(self) -> list[bytes]:
        """List the digests of all frames that are known to be its own, also of parity that may still come."""
        first = self.pieces[0]
        parity = list(self.parity.values())
        if self.is_whole and self.origin.version > 1:
            return [*map(first.digest, self.data.values()), first.whole_digest()]
        if self.is_whole:
            rows = parity_rows([self._block(self.data[index]) for index in sorted(self.data)], MAX_PARITY_FRAMES)
            parity = [ParityFrame(self.origin.message_id, len(self.data), *row, version=1) for row in enumerate(rows)]
        return [*map(first.digest, self.data.values()), *map(first.digest, parity)]

    def of_pieces(self, pieces: list[Piece]) -> "Message":
        """Make a message of the same origin from some of the pieces."""
        message = replace(self, pieces=[], data={}, parity={}, data_frames=None, rebuilt=0, unsettled_from=None)
        for piece in pieces:
            message.add(piece)
        return message

    def _place(self, frame: Frame) -> None:
        self.data_frames = self.data_frames or _total_by(frame)
        if isinstance(frame, DataFrame):
            self.data[frame.index] = frame
        else:
            self.parity[frame.row] = frame

    def _rebuild(self, data_frames: int) -> None:
        tag = self.origin.tag
        blocks = {index: self._block(frame) for index, frame in self.data.items()}
        parity = {row: frame.body for row, frame in self.parity.items()}
        some = next(iter(self.parity.values()))
        shared = write_frame(some, tag)[: -PLACE_BYTES - len(some.body)]
        for block in rebuild(blocks, parity, data_frames).values():
            with suppress(DsrError):  # the parity was damaged, or another message's
                frame, _ = read_frame(shared + block, [tag])
                if isinstance(frame, DataFrame) and frame.message_id == some.message_id and self.admits(frame):
                    _check_body(frame, self.payload)
                    self._place(frame)
                    self.rebuilt += 1

    def _block(self, frame: DataFrame) -> bytes:
        return write_frame(frame, self.origin.tag)[-PLACE_BYTES - len(frame.body) :]

    def _in_place_of(self, frame: Frame) -> Frame | None:
        return self.data.get(frame.index) if isinstance(frame, DataFrame) else self.parity.get(frame.row)


def sender_digest(sender: str | None, digest: bytes) -> bytes:
    """Tie a frame's digest to its sender, if there is one."""
    return digest if sender is None else _hash(sender.encode() + digest)


def _hash(data: bytes) -> bytes:
    return blake2b(data, digest_size=DIGEST_BYTES).digest()


def _check_body(frame: Frame, payload: Payload) -> None:
    """Refuse a body that the encoder would not have written. A range decoder reads any bytes as something."""
    with suppress(DsrError):
        if (
            isinstance(frame, ParityFrame)
            or payload.pack(payload.unpack(frame.body, frame.speech_frames)) == frame.body
        ):
            return
    raise DsrError("it is for another model, or damaged; use the sender's model")


def _total_by(frame: Frame) -> int | None:
    """Return the number of the message's data frames, if this frame tells."""
    if isinstance(frame, ParityFrame):
        return frame.data_frames
    return frame.index + 1 if frame.last else None
