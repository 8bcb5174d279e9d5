"""Frames from several senders, in any order, some twice and some never, to messages."""

from contextlib import suppress
from dataclasses import dataclass

from dsr.errors import DsrError
from dsr.messages.cipher import Cipher
from dsr.messages.frame import MESSAGE_NUMBERS, DataFrame, Frame, model_tag, read_frame
from dsr.messages.message import DIGEST_BYTES, Arrival, Message, digest
from dsr.wire.payload import Payload
from dsr.wire.stream import Contract

DEFAULT_TIMEOUT = 120.0
MAX_WAITING = 1024
REMEMBERED = 4096
_DIGESTS_A_NUMBER = 96  # two of the longest messages
_MAX_OVERTAKEN = MESSAGE_NUMBERS // 2

Key = tuple[str, int]
"""A sender, and a message number."""


class RepeatedFrameError(DsrError):
    """The frame has come before, or its message is whole without it."""


@dataclass
class _Waiting:
    message: Message
    deadline: float = 0.0
    overtaken: int = 0
    """The messages that its sender has begun since its latest frame."""


class Reassembler:
    """Its methods return the messages that are over, whole or not. docs/messages.md says when that is."""

    def __init__(
        self, contract: Contract, payload: Payload, cipher: Cipher | None = None, timeout: float = DEFAULT_TIMEOUT
    ) -> None:
        self.tag = model_tag(contract)
        self._payload = payload
        self._cipher = cipher
        self._timeout = timeout
        # In both, the one that was touched longest ago is first.
        self._waiting: dict[Key, _Waiting] = {}
        self._seen: dict[Key, bytes] = {}

    @property
    def deadline(self) -> float | None:
        """When `expire` will next have a message."""
        return next((waiting.deadline for waiting in self._waiting.values()), None)

    def put(self, arrival: Arrival, now: float) -> list[Message]:
        """A frame that is refused or repeated raises a `DsrError`, and changes nothing."""
        frame = self._checked(self._cipher.decrypt(arrival.data) if self._cipher else arrival.data)
        key = (arrival.sender, frame.number)
        if self._is_repeat(key, frame):
            raise RepeatedFrameError("it has come before")
        over = []
        if key in self._waiting and not self._waiting[key].message.admits(frame):
            over.append(self._close(key))
        if key in self._waiting:
            message = self._waiting.pop(key).message
        else:
            over += self._make_room(arrival.sender)
            message = Message(*key)
        self._waiting[key] = _Waiting(message, now + self._timeout)
        message.arrivals.append(arrival)
        message.add(frame)
        self._rebuild(message)
        return [*over, self._close(key)] if message.complete else over

    def expire(self, now: float) -> list[Message]:
        """Those whose time is up. With an infinite `now`, all."""
        over = []
        while self.deadline is not None and self.deadline <= now:
            over.append(self._close(next(iter(self._waiting))))
        return over

    def remember(self, sender: str, number: int, digests: bytes) -> None:
        """Frames with these digests, joined end to end, are repeats from now on."""
        known = self._seen.pop((sender, number), b"") + digests
        self._seen[sender, number] = known[-_DIGESTS_A_NUMBER * DIGEST_BYTES :]
        if len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]

    def _checked(self, data: bytes) -> Frame:
        frame = read_frame(data, self.tag)
        if isinstance(frame, DataFrame) and not self._is_canonical(frame):
            raise DsrError("it is for another model, or damaged; use the sender's model")
        return frame

    def _is_canonical(self, frame: DataFrame) -> bool:
        """A range decoder reads any bytes as something, but few are what the encoder would write for that."""
        if not frame.speech_frames:
            return False
        try:
            return self._payload.pack(self._payload.unpack(frame.body, frame.speech_frames)) == frame.body
        except DsrError:
            return False

    def _is_repeat(self, key: Key, frame: Frame) -> bool:
        if key in self._waiting:
            message = self._waiting[key].message
            # Two messages may well end in the same few bytes of silence, so an old one's frames can join a new one.
            if message.holds(frame) or message.admits(frame):
                return message.holds(frame)
        return digest(frame) in self._seen.get(key, b"")

    def _make_room(self, sender: str) -> list[Message]:
        over = []
        for number in range(MESSAGE_NUMBERS):
            if waiting := self._waiting.get((sender, number)):
                waiting.overtaken += 1
                if waiting.overtaken >= _MAX_OVERTAKEN:
                    over.append(self._close((sender, number)))
        if len(self._waiting) >= MAX_WAITING:
            over.append(self._close(next(iter(self._waiting))))
        return over

    def _rebuild(self, message: Message) -> None:
        for data in message.rebuildable(self.tag):
            with suppress(DsrError):  # the parity was damaged, or another message's
                frame = self._checked(data)
                if isinstance(frame, DataFrame) and frame.number == message.number and message.admits(frame):
                    message.add(frame)
                    message.rebuilt += 1

    def _close(self, key: Key) -> Message:
        message = self._waiting.pop(key).message
        self.remember(*key, message.digests(self.tag))
        return message
