"""What both programs know of the protocol. docs/protocol.md describes it."""

import ipaddress
import json
from typing import Any

from dsr.errors import DsrError
from dsr.scoring.transcript import Transcript, Word

VERSION = 1
DEFAULT_PORT = 8765
STREAM_PATH = "/v1/stream"

Message = dict[str, Any]


class ProtocolError(DsrError):
    """The server ends a stream. `code` is for programs."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def to_text(kind: str, **fields: object) -> str:
    return json.dumps({"type": kind, **fields})


def from_text(text: str | bytes) -> Message:
    try:
        message = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise ProtocolError("bad_message", "expected a text message: a JSON object with a `type`")
    return message


def result_text(kind: str, transcript: Transcript) -> str:
    words = [{"word": word.text, "start": word.start, "end": word.end} for word in transcript.words]
    return to_text(kind, text=transcript, words=words)


def transcript_of(message: Message) -> Transcript:
    return Transcript(Word(str(word["word"]), float(word["start"]), float(word["end"])) for word in message["words"])


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
