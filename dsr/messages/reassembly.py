"""Frames from several senders, in any order, some twice and some never, to messages. docs/messages.md has the rules."""

from collections import OrderedDict
from collections.abc import Callable
from enum import Enum, auto

from dsr.errors import DsrError
from dsr.messages.frame import MAX_DATA_FRAMES, WANTS_RECEIPT, DataFrame, Frame, ParityFrame, Receipt
from dsr.messages.message import FrameReader, Message, Origin, Piece

DEFAULT_TIMEOUT = 120.0
LATE_SECONDS = 86_400.0
"""How long after its timeout a message can still be completed."""
SETTLING_SECONDS = 10.0
MAX_BYTES = 128_000_000
"""Of the messages in memory. New ones are let in up to half of it, so that those inside can be completed."""
_MESSAGE_BYTES = 1200  # with a frame's, what Python needs beside the bodies
_PIECE_BYTES = 500
_RECENT_MESSAGES = 16  # half of version 1's numbers
_RECENT_SENDERS = 16_384


class Memory(Enum):
    """What is remembered of a frame whose message has gone."""

    UNKNOWN = auto()
    REPEAT = auto()
    MAY_COME_ROUND = auto()
    """It is a repeat until its sender is 16 messages on."""


class RepeatedFrameError(DsrError):
    """The frame has come before, or its message is whole without it."""


class NoRoomError(DsrError):
    """The frame would start a message, and too many are waiting. It may be put again later."""


class Reassembler:
    """Gathers frames. Its methods return the messages that are due, whole or not.

    The caller must `Spool.settle` each before the next call. One that is not final stays here for late frames.

    Args:
        reader: It has read the frames.
        recall: Looks up a digest, at a given time.
        timeout: The seconds that a message waits for its next frame.
    """

    def __init__(
        self, reader: FrameReader, recall: Callable[[bytes, float], Memory], timeout: float = DEFAULT_TIMEOUT
    ) -> None:
        self.size = 0
        """The estimated bytes of all messages here."""
        self._payloads = reader.payloads
        self._recall = recall
        self._timeout = timeout
        self._messages: dict[Origin, Message] = {}
        # Each message has a deadline in one of these, the earliest first.
        self._waiting: OrderedDict[Origin, float] = OrderedDict()
        self._settling: OrderedDict[Origin, float] = OrderedDict()
        self._reported: OrderedDict[Origin, float] = OrderedDict()
        self._recent: OrderedDict[str, list[Origin]] = OrderedDict()  # each sender's latest messages
        # For keyed frames that come again under another name.
        self._keyed_digests: set[bytes] = set()
        self._keyed_origins: dict[Origin, Origin] = {}

    @property
    def waiting(self) -> int:
        """The messages that have had no result yet."""
        return len(self._waiting) + len(self._settling)

    @property
    def has_room(self) -> bool:
        return self.size <= MAX_BYTES // 2

    @property
    def deadline(self) -> float:
        """When `expire` will next have a message."""
        queues = (self._waiting, self._settling, self._reported)
        return min((next(iter(queue.values())) for queue in queues if queue), default=float("inf"))

    def put(self, piece: Piece, now: float, may_begin: bool = True) -> list[Message]:
        """Add a frame. A `RepeatedFrameError` or a `NoRoomError` changes nothing.

        While frames wait for room, no other `may_begin` a message, which might need one of those.
        """
        message = self._message_for(piece)
        self._refuse_repeat(piece, message)
        due = []
        if not message:
            if not (may_begin and self.has_room):
                raise NoRoomError("too many messages are waiting")
            message = self._begin(piece)
            due += self._note_recent(message.origin)
        elif not message.admits(piece.frame) or _starts_anew(message, piece):
            ended, message = self._part(message, piece)
            due.append(ended)
        else:
            self._remove(message)
            self._watch(message, piece)
        message.add(piece)
        if message.is_whole and message.unsettled_from is None:
            message.is_final = True
            return [*due, *self._note_recent(message.origin), message]
        if message.is_whole:
            self._keep(message, self._settling, now + min(SETTLING_SECONDS, self._timeout))
        else:
            self._keep(message, self._waiting, now + self._timeout)
        return due

    def expire(self, now: float) -> list[Message]:
        """Return the messages whose time is up, and those that must make room."""
        due = []
        for queue in (self._settling, self._waiting):
            while queue and next(iter(queue.values())) <= now:
                due.append(self._close(self._messages[next(iter(queue))], now))
        while self._reported and (next(iter(self._reported.values())) <= now or not self.has_room):
            due.append(self._finish(self._messages[next(iter(self._reported))]))
        while self.size > MAX_BYTES:
            due.append(self._finish(self._messages[next(iter(self._settling or self._waiting))]))
        return list(dict.fromkeys(due))

    def flush(self, now: float) -> list[Message]:
        """Return all that have had no result yet, since no more frames will come."""
        messages = [self._messages[origin] for origin in (*self._settling, *self._waiting)]
        return [self._close(message, now) for message in sorted(messages, key=lambda m: m.pieces[0].arrival.row)]

    def discard(self, message: Message) -> None:
        """Forget a message that was due, since its frames will be put again."""
        if self._messages.get(message.origin) is message:
            self._remove(message)

    def receipt(self, piece: Piece, due: list[Message]) -> Receipt | None:
        """Return the answer to a frame that was just put, if its sender waits for one. `due` is what `put` returned."""
        frame = piece.frame
        if frame.version == 1 or not frame.message_id & WANTS_RECEIPT:
            return None
        whole = Receipt(frame.message_id, None)
        if any(message.is_whole and message.pieces[-1] is piece for message in due):
            return whole
        message = self._message_for(piece)
        if isinstance(frame, ParityFrame):
            return None
        if not message:
            return None if self._recall(piece.whole_digest(), piece.arrival.time) is Memory.UNKNOWN else whole
        if message.is_whole:
            return whole
        # Frames are sent in order, so the sender falls silent after the last one that is missing.
        if message.data_frames and all(index in message.data for index in range(frame.index, message.data_frames)):
            return Receipt(frame.message_id, frozenset(message.data))
        return None

    def _message_for(self, piece: Piece) -> Message | None:
        own = self._messages.get(piece.origin)
        if own or not piece.may_be_renamed or piece.frame.version == 1:
            return own
        origin = self._keyed_origins.get(piece.origin._replace(sender=""))
        other = self._messages[origin] if origin else None
        return other if other and (other.holds(piece.frame) or other.admits(piece.frame)) else None

    def _refuse_repeat(self, piece: Piece, message: Message | None) -> None:
        frame = piece.frame
        digest = piece.digest()
        memory = self._recall(digest, piece.arrival.time)
        if memory is Memory.UNKNOWN and isinstance(frame, ParityFrame) and frame.version > 1:
            memory = self._recall(piece.whole_digest(), piece.arrival.time)
        has_come_round = message.has_come_round if message else self._is_old(piece.origin)
        piece.is_echo = memory is Memory.MAY_COME_ROUND and has_come_round
        is_known = (memory is not Memory.UNKNOWN and not piece.is_echo) or digest in self._keyed_digests
        # In version 1, an earlier message's parity must not cut this one short.
        is_stray = message and frame.version == 1 and isinstance(frame, ParityFrame) and not message.admits(frame)
        if is_known or is_stray or (message and message.holds(frame)):
            raise RepeatedFrameError("it has come before")

    def _begin(self, piece: Piece) -> Message:
        is_reused = self._recent.get(piece.arrival.sender, [])[-1:] == [piece.origin]
        is_old = self._is_old(piece.origin)
        return Message(piece.origin, self._payloads[piece.tag], has_reused_id=is_reused, has_come_round=is_old)

    def _watch(self, message: Message, piece: Piece) -> None:
        """Note what is suspicious about a frame that is about to join a message."""
        if piece.frame.version > 1:
            if message.unsettled_from is None and self._is_old(message.origin):
                message.unsettled_from = len(message.pieces)
        elif _steps_back(message, piece):
            message.unsettled_from = len(message.pieces)
        elif message.has_reused_id and _comes_long_after(message, piece):
            message.is_doubtful = True

    def _part(self, message: Message, piece: Piece) -> tuple[Message, Message]:
        """End a message that a frame contradicts. Returns it, and the next, which takes its unsettled pieces."""
        self._remove(message)
        frame = piece.frame
        start = message.unsettled_from
        following = Message(piece.origin, message.payload, has_reused_id=True)
        moved = message.pieces[start:] if start else []
        if frame.version == 1:
            moved = [other for other in moved if _rank(other.frame) < _rank(frame)]
        if moved and following.of_pieces(moved).admits(frame):
            following = following.of_pieces(moved)
            message = message.of_pieces([other for other in message.pieces if all(other is not m for m in moved)])
        elif start or (start == 0 and _rank(frame)):
            message.is_doubtful = True
        elif frame.version == 1 and not message.is_whole:
            following.unsettled_from = 0  # a late frame of the one that ends could pass for this one's
        message.is_final = True
        return message, following

    def _is_old(self, origin: Origin) -> bool:
        recent = self._recent.get(origin.sender, [])
        return len(recent) == _RECENT_MESSAGES and origin not in recent

    def _note_recent(self, origin: Origin) -> list[Message]:
        """Make a message its sender's latest. One of version 1 that is overtaken ends, before its number returns."""
        recent = [other for other in self._recent.pop(origin.sender, []) if other != origin] + [origin]
        self._recent[origin.sender] = recent[-_RECENT_MESSAGES:]
        if len(self._recent) > _RECENT_SENDERS:
            self._recent.popitem(last=False)
        overtaken = [other for other in recent[:-_RECENT_MESSAGES] if other.version == 1 and other in self._messages]
        return [self._finish(self._messages[other]) for other in overtaken]

    def _close(self, message: Message, now: float) -> Message:
        is_stale = message.pieces[-1].arrival.time + self._timeout + LATE_SECONDS < now
        is_echo = all(piece.is_echo for piece in message.pieces)
        if message.is_whole or message.origin.version == 1 or is_stale or is_echo:
            return self._finish(message)
        self._remove(message)
        message.unsettled_from = None
        self._keep(message, self._reported, now + LATE_SECONDS)
        return message

    def _finish(self, message: Message) -> Message:
        self._remove(message)
        message.is_final = True
        return message

    def _keep(self, message: Message, queue: "OrderedDict[Origin, float]", deadline: float) -> None:
        origin = message.origin
        self._messages[origin] = message
        queue[origin] = deadline
        self.size += _size(message)
        if message.pieces[0].may_be_renamed:
            self._keyed_digests.update(piece.digest() for piece in message.pieces)
            self._keyed_origins[origin._replace(sender="")] = origin

    def _remove(self, message: Message) -> None:
        origin = message.origin
        del self._messages[origin]
        for queue in (self._waiting, self._settling, self._reported):
            queue.pop(origin, None)
        self.size -= _size(message)
        if message.pieces[0].may_be_renamed:
            self._keyed_digests.difference_update(piece.digest() for piece in message.pieces)
            self._keyed_origins.pop(origin._replace(sender=""), None)


def _size(message: Message) -> int:
    return _MESSAGE_BYTES + sum(_PIECE_BYTES + len(piece.frame.body) for piece in message.pieces)


def _starts_anew(message: Message, piece: Piece) -> bool:
    """Tell whether a frame of version 1, which has only a number to go by, more likely starts the next message."""
    is_suspect = message.has_reused_id or _comes_long_after(message, piece)
    return piece.frame.version == 1 and _steps_back(message, piece) and is_suspect


def _steps_back(message: Message, piece: Piece) -> bool:
    return _rank(piece.frame) < _rank(message.pieces[-1].frame)


def _comes_long_after(message: Message, piece: Piece) -> bool:
    return piece.arrival.heard - message.pieces[-1].arrival.heard > SETTLING_SECONDS


def _rank(frame: Frame) -> int:
    """Return a frame's place in the order of sending."""
    return frame.index if isinstance(frame, DataFrame) else MAX_DATA_FRAMES + frame.row
