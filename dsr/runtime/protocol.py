"""The messages of the protocol, as both halves know them. docs/protocol.md describes it."""

import json
from dataclasses import dataclass, field
from typing import Any, ClassVar

from dsr.errors import DsrError
from dsr.scoring.transcript import Command, Transcript, Unmatched, Word
from dsr.storage import from_tree
from dsr.wire.stream import Contract

VERSION = 1
DEFAULT_PORT = 8765
STREAM_PATH = "/v1/stream"
RECONNECT_SECONDS = 30.0  # how long a client tries by default


class ProtocolError(DsrError):
    """The server refuses or ends a stream. `code` is for programs."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass
class RtpRequest:
    packet_frames: int
    copies: tuple[int, ...] = ()


@dataclass
class Checkpoint:
    """Where a server that does not hold a stream takes it up. Both count frames from the stream's start."""

    replay_from: int = 0
    """The client may forget the packets that end before this."""
    final_until: int = 0
    """The words before this have been delivered."""


@dataclass
class ResumeRequest:
    """Asks that a stream can be resumed. After a cut, it says what the client has."""

    id: str | None = None
    finals: int = 0
    """How many final results came under this `id`."""
    first_frame: int = 0
    """Of the oldest packet that the client can send again."""
    final_until: int = 0


@dataclass
class Start:
    type: ClassVar[str] = "start"
    version: int
    classes: str
    codec: str
    frame_ms: int
    partials: bool = True
    rtp: RtpRequest | None = None
    resume: ResumeRequest | None = None
    grammar: str | list[str] | None = None
    """A grammar's text, or phrases. Never the name of a file."""
    threshold: float | None = None

    @property
    def contract(self) -> Contract:
        return Contract(self.classes, self.codec, self.frame_ms)


@dataclass
class Lost:
    """Stands for a packet that did not reach the sender of this message, or that it drops on purpose."""

    type: ClassVar[str] = "lost"
    frames: int


@dataclass
class End:
    type: ClassVar[str] = "end"
    frames: int


@dataclass
class StatedLimits:
    max_speed: float
    burst_seconds: float
    max_message_bytes: int
    idle_seconds: float


@dataclass
class RtpOffer:
    port: int
    payload_type: int
    ssrc: int
    sequence: int
    timestamp: int


@dataclass
class ResumeOffer:
    id: str
    frames: int
    """The client goes on with the packet that starts at this frame."""


@dataclass
class GrammarReport:
    """The server's acknowledgement of a connection's grammar."""

    words: int | None = None
    made_pronunciations: dict[str, str] = field(default_factory=dict)
    warnings: list[str] | None = None


@dataclass
class Ready:
    type: ClassVar[str] = "ready"
    limits: StatedLimits
    rtp: RtpOffer | None = None
    resume: ResumeOffer | None = None
    grammar: GrammarReport | None = None
    threshold: float | None = None


@dataclass
class TimedWord:
    word: str
    start: float
    end: float
    confidence: float | None = None


@dataclass
class Result:
    text: str
    words: list[TimedWord]
    tags: tuple[str, ...] | None = None
    confidence: float | None = None
    rejected: bool | None = None
    commands: list[dict[str, Any]] | None = None
    unmatched: list[dict[str, Any]] | None = None

    def to_transcript(self) -> Transcript:
        words = [Word(str(word.word), float(word.start), float(word.end), word.confidence) for word in self.words]
        commands = [Command._make(map(fields.get, Command._fields)) for fields in self.commands or ()]
        return Transcript(
            words,
            tags=self.tags or (),
            confidence=self.confidence,
            rejected=bool(self.rejected),
            commands=[command._replace(tags=tuple(command.tags)) for command in commands],
            unmatched=[Unmatched._make(map(fields.get, Unmatched._fields)) for fields in self.unmatched or ()],
        )


@dataclass
class Partial(Result):
    type: ClassVar[str] = "partial"


@dataclass
class Final(Result):
    type: ClassVar[str] = "final"
    checkpoint: Checkpoint | None = None
    provisional: bool | None = None
    """Set on the words so far of a stream that is ended early. They come again if it is resumed."""


@dataclass
class Progress:
    type: ClassVar[str] = "progress"
    checkpoint: Checkpoint


@dataclass
class Done:
    type: ClassVar[str] = "done"
    frames: int
    lost_frames: int


@dataclass
class Error:
    type: ClassVar[str] = "error"
    code: str
    message: str
    frames: int | None = None
    """How many the server had received."""


ServerMessage = Ready | Partial | Final | Progress | Done | Error
_SERVER_MESSAGES: dict[str, type[ServerMessage]] = {
    message.type: message for message in (Ready, Partial, Final, Progress, Done, Error)
}


def _present_fields(record: object) -> dict[str, object]:
    return {name: value for name, value in vars(record).items() if value is not None}


_ENCODER = json.JSONEncoder(default=_present_fields, ensure_ascii=False, check_circular=False, separators=(",", ":"))


def to_text(message: Start | End | ServerMessage) -> str:
    """Write a message as JSON, without the fields that are None.

    >>> to_text(Error("idle", "no packet"))
    '{"type":"error","code":"idle","message":"no packet"}'
    """
    return _ENCODER.encode({"type": message.type, **_present_fields(message)})


def json_object(text: str | bytes) -> dict[str, object]:
    """Parse a text message. Raises `ProtocolError` unless it is an object with a `type`."""
    try:
        content = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("type"), str):
        raise ProtocolError("bad_message", "expected a text message: a JSON object with a `type`")
    return content


def parse_server_message(text: str | bytes) -> ServerMessage | None:
    """Read a server's message, or return None for an unknown type. Raises `TypeError` if a field is missing."""
    content = json_object(text)
    message_class = _SERVER_MESSAGES.get(str(content["type"]))
    return None if message_class is None else from_tree(message_class, content)
