"""The server's checks of a client's text messages."""

from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.protocol import VERSION, End, Lost, ProtocolError, Start, json_object

_MAX_COUNT = 2**40
_MAX_LISTED_COPIES = 32
_START = TypeAdapter(Start)
_END = TypeAdapter(End)
_LOST = TypeAdapter(Lost)

Message = TypeVar("Message", Start, End, Lost)


def parse_start(text: str | bytes, server: Server) -> Start:
    start = _parse(text, Start.type, _START)
    if start.version != VERSION:
        raise ProtocolError("contract", f"protocol version {start.version}: this server speaks version {VERSION}")
    try:
        server.for_contract(start.contract)
    except DsrError as error:
        raise ProtocolError("contract", str(error)) from None
    if start.threshold is not None and not 0 <= start.threshold <= 1:
        raise ProtocolError("bad_message", f"threshold {start.threshold}: give a number from 0 to 1")
    if start.rtp:
        _check_count("rtp.packet_frames", start.rtp.packet_frames, least=1)
        if len(start.rtp.copies) > _MAX_LISTED_COPIES:
            raise ProtocolError("bad_message", "rtp.copies: too many; see the protocol")
        start.resume = None  # its packets do not depend on the connection, and the client keeps none
    if start.resume:
        _check_count("resume.finals", start.resume.finals)
        _check_count("resume.first_frame", start.resume.first_frame)
        _check_count("resume.final_until", start.resume.final_until)
    return start


def parse_end(text: str | bytes) -> End:
    end = _parse(text, End.type, _END)
    _check_count("frames", end.frames)
    return end


def parse_lost_or_end(text: str) -> Lost | End:
    if json_object(text)["type"] == Lost.type:
        return _parse(text, Lost.type, _LOST)
    return parse_end(text)


def _parse(text: str | bytes, expected_type: str, adapter: TypeAdapter[Message]) -> Message:
    content = json_object(text)
    if content["type"] != expected_type:
        raise ProtocolError("bad_message", f"type: expected {expected_type!r} at this point")
    try:
        return adapter.validate_python(content)
    except ValidationError as error:
        problem = error.errors()[0]
        location = ".".join(str(part) for part in problem["loc"])
        raise ProtocolError("bad_message", f"{location}: {problem['msg']}") from None


def _check_count(name: str, value: int, least: int = 0) -> None:
    if not least <= value <= _MAX_COUNT:
        raise ProtocolError("bad_message", f"{name}: give a whole number from {least} to {_MAX_COUNT}")
