"""The server's side of one connection."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, ValidationError
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from dsr.errors import DsrError
from dsr.recognizer.hmm.online_decoder import LOOK_MS
from dsr.recognizer.hmm.server import Server
from dsr.runtime import metrics
from dsr.runtime.protocol import VERSION, ProtocolError, from_text, result_text, to_text
from dsr.runtime.rtp_port import ReceiveQueue, RtpPort
from dsr.runtime.settings import Limits
from dsr.wire.entropy_payload import MAX_PACKET_FRAMES
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.redundancy import LOST, Layout
from dsr.wire.rtp import PAYLOAD_TYPE
from dsr.wire.stream import Contract, Packet

_BURST_SECONDS = 60.0  # of speech that may come at once, as after a stall of the link
_FRAMES_A_TURN = 16  # then the other streams have theirs
_CLOSE_CODES = {"busy": 1013, "shutdown": 1001}
_POLICY_VIOLATION = 1008

Fields = TypeVar("Fields", bound=BaseModel)


class _Rtp(BaseModel):
    packet_frames: PositiveInt
    copies: Annotated[tuple[int, ...], Field(max_length=32)] = ()


class _Start(BaseModel):
    type: Literal["start"]
    version: int
    classes: str
    codec: str
    frame_ms: int
    partials: bool = True
    rtp: _Rtp | None = None


class _End(BaseModel):
    type: Literal["end"]
    frames: NonNegativeInt


def _parsed(kind: type[Fields], text: str | bytes) -> Fields:
    try:
        return kind.model_validate(from_text(text))
    except ValidationError as error:
        problem = error.errors()[0]
        raise ProtocolError("bad_message", f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None


class Session:
    def __init__(
        self, socket: ServerConnection, server: Server, limits: Limits, port: RtpPort, counters: metrics.Metrics
    ) -> None:
        self.socket, self._server, self._limits, self._port, self._counters = socket, server, limits, port, counters
        self.heard_at = monotonic()
        self._stream = server.stream()
        self._inbox: ReceiveQueue | None = None
        self._frames = self._lost_frames = self._unyielded = 0
        self._unsearched: list[np.ndarray] = []
        self._partial, self._wants_partials, self._allowance = "", True, _BURST_SECONDS
        self._task = asyncio.ensure_future(self._converse())
        self._stopped: ProtocolError | None = None

    def stop(self, reason: ProtocolError) -> None:
        """End the stream with the words so far, and then the reason."""
        self._stopped = self._stopped or reason
        self._task.cancel()

    async def run(self) -> None:
        try:
            await self._task
        except asyncio.CancelledError:
            if not self._stopped:
                raise
        except DsrError as error:
            self._stopped = error if isinstance(error, ProtocolError) else ProtocolError("bad_packet", str(error))
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == 1009:
                self._counters.refused("size")
        finally:
            if self._inbox:
                del self._port.inboxes[self._inbox.session.ssrc]
        if self._stopped:
            self._counters.refused(self._stopped.code)
            with suppress(DsrError):
                await self._search()
            words = self._stream.partial()
            await refuse(self.socket, self._stopped, *[result_text("final", words)] * bool(words))

    async def _converse(self) -> None:
        start = _parsed(_Start, await self.socket.recv())
        if start.version != VERSION:
            raise ProtocolError("contract", f"protocol version {start.version}: this server speaks version {VERSION}")
        try:
            self._server.contract.require(Contract(start.classes, start.codec, start.frame_ms), "the client")
        except DsrError as error:
            raise ProtocolError("contract", str(error)) from None
        self._wants_partials = start.partials
        self._counters.add(metrics.STREAMS)
        await (self._by_rtp(start.rtp) if start.rtp else self._by_websocket())
        await self._search()
        await self._send_finals()
        words, self._stream = self._stream.finish(), self._server.stream()  # so that a stop cannot repeat them
        if words:
            await self.socket.send(result_text("final", words))
        await self.socket.send(to_text("done", frames=self._frames, lost_frames=self._lost_frames))

    async def _ready(self, **fields: object) -> None:
        stated = {name: getattr(self._limits, name) for name in ("max_speed", "max_message_bytes", "idle_seconds")}
        await self.socket.send(to_text("ready", limits=stated | {"burst_seconds": _BURST_SECONDS}, **fields))

    async def _by_websocket(self) -> None:
        await self._ready()
        while isinstance(message := await self.socket.recv(), bytes):
            packet = Packet.from_message(message)
            if not 1 <= packet.frames <= MAX_PACKET_FRAMES:
                raise ProtocolError("bad_packet", f"a packet of {packet.frames} frames: send 1 to {MAX_PACKET_FRAMES}")
            self._counters.add(metrics.PAYLOAD, len(packet.payload))
            await self._hear(self._server.scorer.unpack([packet]))
        if (frames := _parsed(_End, message).frames) != self._frames:
            raise ProtocolError("bad_message", f"end: {frames} frames, but {self._frames} were sent")

    async def _by_rtp(self, rtp: _Rtp) -> None:
        layout = Layout(self._server.scorer.payload, self._server.scorer.fields, rtp.packet_frames, rtp.copies)
        buffer = JitterBuffer(layout, self._limits.jitter_ms / 1000, rtp.packet_frames * self._server.frame_ms / 1000)
        self._inbox = inbox = self._port.open(self.socket.remote_address[0], buffer)

        async def wait_for_the_end() -> None:
            buffer.close(_parsed(_End, await self.socket.recv()).frames, asyncio.get_running_loop().time())
            inbox.arrived.set()

        async def listen() -> None:
            while packets := await inbox.take():
                for symbols in packets:
                    lost = symbols[:, 0].tolist().count(LOST)
                    self._lost_frames += lost
                    self._counters.add(metrics.LOST_AUDIO, lost * self._server.frame_ms / 1000)
                    await self._hear(symbols)

        await self._ready(rtp={"port": self._port.number, "payload_type": PAYLOAD_TYPE, **vars(inbox.session)})
        tasks = [asyncio.ensure_future(part()) for part in (wait_for_the_end, listen)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _hear(self, symbols: np.ndarray) -> None:
        now, seconds, speed = monotonic(), len(symbols) * self._server.frame_ms / 1000, self._limits.max_speed
        self._allowance = min(_BURST_SECONDS, self._allowance + speed * (now - self.heard_at)) - seconds
        if self._allowance < 0:
            raise ProtocolError("rate", f"the stream is over {speed:g} times as fast as real time; send it more slowly")
        self.heard_at = now
        self._counters.add(metrics.AUDIO, seconds)
        self._unsearched.append(symbols)
        self._frames += len(symbols)
        # No words are due before the stream's next look for an endpoint, so packets share one call of the search.
        if self._frames % max(1, LOOK_MS // self._server.frame_ms) >= len(symbols):
            return
        await self._search()
        await self._send_finals()
        if self._wants_partials and (words := self._stream.partial()) != self._partial:
            self._partial = words
            await self.socket.send(result_text("partial", words))

    async def _search(self) -> None:
        if not self._unsearched:
            return
        symbols, self._unsearched = np.concatenate(self._unsearched), []
        for start in range(0, len(symbols), _FRAMES_A_TURN):
            if self._unyielded >= _FRAMES_A_TURN:
                self._unyielded = 0
                await asyncio.sleep(0)
            part, began = symbols[start : start + _FRAMES_A_TURN], monotonic()
            self._stream.push_symbols(part)
            self._counters.add(metrics.SEARCH, monotonic() - began)
            self._unyielded += len(part)

    async def _send_finals(self) -> None:
        for words in self._stream.take_finals():
            self._partial = ""
            await self.socket.send(result_text("final", words))


async def refuse(socket: ServerConnection, reason: ProtocolError, *before: str) -> None:
    async def say() -> None:
        for text in (*before, to_text("error", code=reason.code, message=str(reason))):
            await socket.send(text)
        await socket.close(_CLOSE_CODES.get(reason.code, _POLICY_VIOLATION), reason.code)

    try:
        with suppress(ConnectionClosed):
            await asyncio.wait_for(say(), socket.close_timeout)
    except asyncio.TimeoutError:  # it does not read
        socket.transport.abort()
