"""One TCP connection: an HTTP request, and then perhaps a WebSocket. Its memory is bounded, whatever the peer does.

The websockets library does the parsing, through its sans-I/O layer. Its asyncio layer takes a quarter more CPU time
for a connection, queues pongs without limit, and closes on an oversized message before the last words can be sent.
"""

import asyncio
import codecs
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import cast

from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.server import ServerProtocol

from dsr.runtime.protocol import ProtocolError
from dsr.runtime.server.routes import text_response, wants_websocket

_HANDSHAKE_SECONDS = 5
_RESPONSE_SECONDS = 60
_CLOSE_SECONDS = 2
_MAX_HEAD_BYTES = 32_768
_MAX_QUEUED_BYTES = 65_536
_MAX_UNSENT_BYTES = 32_768
_BYTES_PER_MESSAGE = 64  # what a queued one costs beside its content
_BYTES_PER_TURN = 4096  # then the other connections have theirs
_Utf8Decoder = codecs.getincrementaldecoder("utf-8")

_LIBRARY_LOG = logging.getLogger("dsr.websockets.server")
_LIBRARY_LOG.setLevel(logging.CRITICAL)  # it would report clients' faults, and show their tokens


class Disconnected(Exception):
    """The connection is gone."""


class WebSocket(asyncio.Protocol):
    """A connection. `respond` answers its request, or gives None to have it upgraded; `on_open` is then called."""

    def __init__(
        self, respond: Callable[[Request], Response | None], on_open: Callable[["WebSocket"], None], max_size: int
    ) -> None:
        self.closed = asyncio.Event()
        self.congested = False
        """Whether the peer is behind in reading. Nothing is read from it meanwhile."""
        self._respond = respond
        self._on_open = on_open
        self._max_size = max_size
        self._loop = asyncio.get_running_loop()
        self._protocol = ServerProtocol(max_size=max_size, logger=_LIBRARY_LOG)
        self._unparsed = bytearray()
        self._fragments = bytearray()
        self._text_check: codecs.IncrementalDecoder | None = None
        self._messages: deque[str | bytes] = deque()
        self._queued_bytes = 0
        self._arrival: asyncio.Future[None] | None = None
        self._next_turn: asyncio.Handle | None = None
        self._awaits_request = True
        self._reading = True
        self._closing = False
        self._oversized = False
        self._is_garbled = False

    @property
    def host(self) -> str:
        address = self._transport.get_extra_info("peername")
        return address[0] if address else ""

    @property
    def has_message(self) -> bool:
        return bool(self._messages)

    @property
    def was_cut(self) -> bool:
        """Whether the peer has sent no close frame."""
        return self._protocol.close_rcvd is None

    async def receive(self) -> str | bytes:
        while not self._messages:
            if self._oversized:
                raise ProtocolError("size", f"a message is over {self._max_size} bytes")
            if self._closing or self.closed.is_set():
                raise Disconnected
            self._arrival = self._loop.create_future()
            await self._arrival
        message = self._messages.popleft()
        self._queued_bytes -= len(message) + _BYTES_PER_MESSAGE
        if not self._reading:
            self._control_flow()
        return message

    def send(self, text: str) -> None:
        """Send without waiting. A peer that does not read is not read from, so it causes no more messages."""
        if not self._closing:
            self._write(Frame(Opcode.TEXT, text.encode(errors="replace")).serialize(mask=False))

    def close(self, code: int = CloseCode.NORMAL_CLOSURE, reason: str = "") -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_close(code, reason)
        self._flush()
        self._begin_closing()

    def abort(self) -> None:
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_MAX_UNSENT_BYTES)
        self._timeout = self._loop.call_later(_HANDSHAKE_SECONDS, self.abort)

    def connection_lost(self, error: Exception | None) -> None:
        self._timeout.cancel()
        self.closed.set()
        self._wake()

    def pause_writing(self) -> None:
        self.congested = True
        self._control_flow()

    def resume_writing(self) -> None:
        self.congested = False
        self._control_flow()

    def data_received(self, data: bytes) -> None:
        if self._awaits_request:
            self._unparsed += data
            self._read_request()
        elif self._unparsed or len(data) > _BYTES_PER_TURN:
            self._unparsed += data
        else:
            self._parse(data)
        self._control_flow()

    def _control_flow(self) -> None:
        """Parse, and read, only while there is room for what comes of it."""
        if self._awaits_request or self._transport.is_closing():
            return
        has_room = not self.congested and self._queued_bytes <= _MAX_QUEUED_BYTES
        if has_room and self._unparsed and self._next_turn is None:
            self._next_turn = self._loop.call_soon(self._take_turn)
        reading = has_room and not self._unparsed
        if reading and not self._reading:
            self._transport.resume_reading()
        elif self._reading and not reading:
            self._transport.pause_reading()
        self._reading = reading

    def _take_turn(self) -> None:
        self._next_turn = None
        data = bytes(self._unparsed[:_BYTES_PER_TURN])
        del self._unparsed[:_BYTES_PER_TURN]
        self._parse(data)
        self._control_flow()

    def _read_request(self) -> None:
        head, blank_line, rest = bytes(self._unparsed).removeprefix(b"\r\n").partition(b"\r\n\r\n")
        if not blank_line and len(head) <= _MAX_HEAD_BYTES:
            return
        self._awaits_request = False
        self._unparsed = bytearray(rest)
        method, _, after_method = head.partition(b" ")
        response = self._answer(method, after_method)
        if method == b"HEAD":
            response.body = b""
        self._timeout.cancel()
        if response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            self._protocol.send_response(response)
            self._flush()
            self._on_open(self)
        else:
            self._timeout = self._loop.call_later(_RESPONSE_SECONDS, self.abort)
            self._write(response.serialize())
            self._transport.close()

    def _answer(self, method: bytes, after_method: bytes) -> Response:
        if len(after_method) + len(method) >= _MAX_HEAD_BYTES:
            return text_response(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "the request's headers are too long\n")
        if method not in (b"GET", b"HEAD"):
            return text_response(HTTPStatus.METHOD_NOT_ALLOWED, "only GET and HEAD are served\n", Allow="GET, HEAD")
        # Health probes send HEAD and HTTP/1.0, which older versions of the library drop without an answer.
        target, line_end, headers = after_method.partition(b"\r\n")
        as_current = target.replace(b" HTTP/1.0", b" HTTP/1.1")
        self._protocol.receive_data(b"GET " + as_current + line_end + headers + b"\r\n\r\n")
        events = self._protocol.events_received()
        if events and isinstance(events[0], Request):
            with suppress(ValueError):  # a bad absolute target, or a refusal that quotes a header's stray bytes
                return self._respond(events[0]) or self._upgrade(events[0], method == b"GET" and target == as_current)
        return text_response(HTTPStatus.BAD_REQUEST, "not an HTTP request that this server reads\n")

    def _upgrade(self, request: Request, is_current_get: bool) -> Response:
        """Answer the opening handshake, with the checks of RFC 6455 that the library leaves out."""
        if wants_websocket(request) and not (is_current_get and "Host" in request.headers):
            return text_response(HTTPStatus.BAD_REQUEST, "a WebSocket needs a GET in HTTP/1.1, with a Host\n")
        if wants_websocket(request) and request.headers.get_all("Sec-WebSocket-Version") != ["13"]:
            version = {"Sec-WebSocket-Version": "13"}
            return text_response(HTTPStatus.UPGRADE_REQUIRED, "only version 13 is spoken\n", **version)
        return self._protocol.accept(request)

    def _parse(self, data: bytes) -> None:
        if self._oversized:
            return
        self._protocol.receive_data(data)
        for frame in self._protocol.events_received():
            if isinstance(frame, Frame) and not self._closing and not self._is_garbled:
                self._assemble(frame)
        close_sent = self._protocol.close_sent
        if close_sent and close_sent.code == CloseCode.MESSAGE_TOO_BIG and self.was_cut and not self._closing:
            self._oversized = True  # its close frame stays unsent until `close`
        else:
            self._flush()
            if close_sent:
                self._begin_closing()
        self._wake()

    def _assemble(self, frame: Frame) -> None:
        if frame.opcode is Opcode.BINARY and frame.fin:
            self._enqueue(bytes(frame.data))
            return
        if frame.opcode in (Opcode.TEXT, Opcode.BINARY):
            self._text_check = _Utf8Decoder() if frame.opcode is Opcode.TEXT else None
        elif frame.opcode is not Opcode.CONT:
            return
        try:
            if self._text_check:
                self._text_check.decode(frame.data, frame.fin)
        except UnicodeDecodeError:
            self._protocol.fail(CloseCode.INVALID_DATA, "a text message is not UTF-8")
            self._is_garbled = True
            return
        self._fragments += frame.data
        if frame.fin:
            self._enqueue(self._fragments.decode() if self._text_check else bytes(self._fragments))
            self._fragments.clear()

    def _enqueue(self, message: str | bytes) -> None:
        self._messages.append(message)
        self._queued_bytes += len(message) + _BYTES_PER_MESSAGE

    def _wake(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            if data:
                self._write(data)
            elif self.was_cut and self._transport.can_write_eof() and not self._transport.is_closing():
                self._transport.write_eof()  # a full close would reset a peer that still sends, before it has read
            elif not self.was_cut:
                self._transport.close()

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def _begin_closing(self) -> None:
        if self._closing or self.closed.is_set():
            return
        self._closing = True
        self._timeout = self._loop.call_later(_CLOSE_SECONDS, self.abort)
        self._messages.clear()
        self._queued_bytes = 0
        self._control_flow()
