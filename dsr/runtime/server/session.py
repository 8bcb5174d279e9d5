"""The server's side of one connection, from `start` to `done`."""

import asyncio
from contextlib import suppress
from functools import partial
from time import monotonic

import numpy as np
from websockets.frames import CloseCode

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.protocol import (
    Done,
    End,
    Error,
    Lost,
    Progress,
    ProtocolError,
    Ready,
    ResumeOffer,
    RtpOffer,
    RtpRequest,
    ServerMessage,
    Start,
    StatedLimits,
    to_text,
)
from dsr.runtime.server import metrics
from dsr.runtime.server.recognition import Goal, Recognition, count_lost
from dsr.runtime.server.rtp_port import ReceiveQueue
from dsr.runtime.server.services import Services
from dsr.runtime.server.validation import parse_end, parse_lost_or_end, parse_start
from dsr.runtime.server.websocket import Disconnected, WebSocket
from dsr.wire.base import LOST, MAX_PACKET_FRAMES
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.redundancy import Layout
from dsr.wire.rtp import PAYLOAD_TYPE
from dsr.wire.stream import Packet

BURST_SECONDS = 60.0  # of speech that may come at once, as after a stall of the link
_HEARTBEAT_SECONDS = 5  # while a slow server cannot read, and so answers no pings
_CLOSE_CODES = {"busy": CloseCode.TRY_AGAIN_LATER, "shutdown": CloseCode.GOING_AWAY}


class Session:
    def __init__(self, websocket: WebSocket, services: Services) -> None:
        self._websocket = websocket
        self._services = services
        self._frame_seconds = services.server.contract.frame_ms / 1000
        self._unpack = services.unpack_for(services.server)  # these two follow the version that the client speaks
        self._rate_limit = RateLimit(services.limits.max_speed)
        self._recognition: Recognition | None = None
        self._rtp_queue: ReceiveQueue | None = None
        self._wants_partials = True
        self._last_partial = ""
        self._finals_sent = 0
        self._last_sent_at = monotonic()
        self._idle_since: float | None = monotonic()  # None while it is the server that keeps the client waiting
        self._stop_reason: ProtocolError | None = None
        self._streaming = asyncio.ensure_future(self._stream())

    async def run(self) -> None:
        """Serve the stream, and return once the connection has closed."""
        try:
            await self._conclude()
        except Exception:
            log.exception("A stream failed.")
            self._release(park=False)
            self._websocket.close(CloseCode.INTERNAL_ERROR)
        await self._websocket.closed.wait()
        self._release(park=self._websocket.was_cut and self._stop_reason is None)

    def stop(self, reason: ProtocolError) -> None:
        """End the stream with the words so far, and then the reason."""
        if self._stop_reason is None and self._streaming.cancel():
            self._stop_reason = reason

    def watch(self, now: float) -> None:
        """Check the session's timers. The worker calls this a few times a second."""
        if self._idle_since is not None:
            if now - self._idle_since > self._services.limits.idle_seconds:
                self.stop(self._idle_error())
        elif self._websocket.closed.is_set():
            self._streaming.cancel()  # so that its place in the queue is free
        elif self._recognition and self._recognition.id and now - self._last_sent_at > _HEARTBEAT_SECONDS:
            self._send_finals(self._recognition)
            self._send(Progress(self._recognition.results.checkpoint))

    async def _conclude(self) -> None:
        await asyncio.wait([self._streaming])
        if self._rtp_queue:
            self._services.rtp_port.close_queue(self._rtp_queue)
        try:
            self._streaming.result()
        except (asyncio.CancelledError, Disconnected):
            pass
        except ProtocolError as error:
            self._stop_reason = error
        except DsrError as error:
            self._stop_reason = ProtocolError("bad_packet", str(error))
        if self._stop_reason:
            await self._refuse(self._stop_reason)
        else:
            self._websocket.close()

    async def _refuse(self, reason: ProtocolError) -> None:
        self._services.counters.count_refusal(reason.code)
        recognition = self._recognition
        if recognition:
            self._services.resumable.detach(recognition)
            with suppress(DsrError):
                await self._decode(recognition, "cut short")
        if reason.code != "size":  # its close code says it all
            self._send(Error(reason.code, str(reason), recognition.frames if recognition else None))
        self._websocket.close(_CLOSE_CODES.get(reason.code, CloseCode.POLICY_VIOLATION), reason.code)

    def _idle_error(self) -> ProtocolError:
        seconds = self._services.limits.idle_seconds
        if self._rtp_queue:
            return ProtocolError(
                "idle", f"no packet by UDP for {seconds:g} s; if any was sent, {self._rtp_queue.advice}"
            )
        return ProtocolError("idle", f"no packet for {seconds:g} s; open a new stream when there is speech")

    def _release(self, park: bool) -> None:
        recognition = self._recognition
        self._recognition = None
        if recognition and recognition.id and park:
            self._services.resumable.park(recognition)
        elif recognition:
            self._services.resumable.detach(recognition)
            recognition.close()

    def _give_way(self) -> None:
        """Hand the stream over to another connection of its client."""
        self._streaming.cancel()
        self._websocket.abort()
        self._release(park=True)

    async def _stream(self) -> None:
        start = parse_start(await self._websocket.receive(), self._services.server)
        self._wants_partials = start.partials
        recognition = await self._open_recognition(start)
        server = recognition.lease.server
        self._frame_seconds = server.contract.frame_ms / 1000
        self._unpack = self._services.unpack_for(server)
        if start.rtp:
            self._rtp_queue = self._open_rtp_queue(server, start.rtp)
        self._send(self._ready(recognition))
        self._send_finals(recognition)
        if self._rtp_queue:
            await self._receive_by_rtp(recognition, self._rtp_queue)
        else:
            await self._receive_by_websocket(recognition)
        await self._decode(recognition, "finish")
        self._send(Done(recognition.frames, recognition.lost_frames))

    async def _open_recognition(self, start: Start) -> Recognition:
        services = self._services
        recognition = services.resumable.take(start.resume) if start.resume else None
        if recognition and start.resume:
            services.counters.add(metrics.RESUMED)
            self._finals_sent = start.resume.finals
        else:
            self._idle_since = None
            lease = await services.grammars.lease(start)
            recognition = Recognition(lease, start.resume, services.scheduler, services.counters)
            if services.outbox:
                own_grammar = start.grammar is not None or start.threshold is not None
                recognition.on_final = partial(
                    services.outbox.put, sender=self._websocket.host, own_grammar=own_grammar
                )
            services.counters.add(metrics.REPLAYED if start.resume and start.resume.id else metrics.STREAMS)
        self._idle_since = monotonic()
        self._recognition = recognition
        if start.resume:
            services.resumable.attach(recognition, self._give_way)
        return recognition

    def _open_rtp_queue(self, server: Server, request: RtpRequest) -> ReceiveQueue:
        layout = Layout(server.payload, server.fields, request.packet_frames, request.copies)
        packet_seconds = request.packet_frames * self._frame_seconds
        buffer = JitterBuffer(layout, self._services.limits.jitter_ms / 1000, packet_seconds)
        return self._services.rtp_port.open_queue(self._websocket.host, buffer)

    def _ready(self, recognition: Recognition) -> Ready:
        limits = self._services.limits
        stated = StatedLimits(limits.max_speed, BURST_SECONDS, limits.max_message_bytes, limits.idle_seconds)
        ready = Ready(stated, grammar=recognition.lease.report, threshold=recognition.lease.threshold)
        if recognition.id:
            ready.resume = ResumeOffer(recognition.id, recognition.frames)
        if self._rtp_queue:
            rtp = self._rtp_queue.session
            ready.rtp = RtpOffer(self._services.rtp_port.number, PAYLOAD_TYPE, rtp.ssrc, rtp.sequence, rtp.timestamp)
        return ready

    async def _receive_by_websocket(self, recognition: Recognition) -> None:
        while True:
            message = await self._websocket.receive()
            content = Packet.from_message(message) if isinstance(message, bytes) else parse_lost_or_end(message)
            if isinstance(content, End):
                break
            self._accept(recognition, content)
            await self._keep_up(recognition, self._websocket.has_message)
        if content.frames != recognition.frames:
            raise ProtocolError("bad_message", f"end: {content.frames} frames, but {recognition.frames} were sent")

    def _accept(self, recognition: Recognition, packet: Packet | Lost) -> None:
        if not 1 <= packet.frames <= MAX_PACKET_FRAMES:
            raise ProtocolError("bad_packet", f"a packet of {packet.frames} frames: send 1 to {MAX_PACKET_FRAMES}")
        self._rate_limit.charge(packet.frames * self._frame_seconds)
        if isinstance(packet, Lost):
            shape = (packet.frames, recognition.lease.server.fields)
            recognition.accept(np.broadcast_to(np.int64(LOST), shape), packet.frames)
        else:
            self._services.counters.add(metrics.PAYLOAD, len(packet.payload))
            recognition.accept(self._unpack(packet.payload, packet.frames))

    async def _receive_by_rtp(self, recognition: Recognition, queue: ReceiveQueue) -> None:
        async def receive_end() -> None:
            queue.end_at(parse_end(await self._websocket.receive()).frames)

        async def receive_packets() -> None:
            while packets := await queue.take():
                for number, symbols in enumerate(packets, 1):
                    lost_frames = count_lost(symbols)
                    self._rate_limit.charge((len(symbols) - lost_frames) * self._frame_seconds)
                    self._rate_limit.charge_lost(lost_frames * self._frame_seconds)
                    recognition.accept(symbols, lost_frames)
                    await self._keep_up(recognition, number < len(packets) or queue.has_datagram)

        tasks = [asyncio.ensure_future(receive_end()), asyncio.ensure_future(receive_packets())]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _keep_up(self, recognition: Recognition, more_waiting: bool) -> None:
        """Decode after a packet, if results are due. Where calls are dear, a backlog shares one."""
        self._idle_since = monotonic()
        is_slow = self._services.server.is_slow
        if more_waiting and is_slow:
            await asyncio.sleep(0)  # a backlog of 30 s takes a while to unpack
        if not recognition.is_due and not recognition.has_full_turn:
            return
        shed = self._services.scheduler.overloaded or self._websocket.congested
        if more_waiting and not recognition.has_full_turn and (shed or is_slow):
            return
        if self._wants_partials and shed:
            self._services.counters.add(metrics.SHED)
        await self._decode(recognition, "partial" if self._wants_partials and not shed else "finals")
        if recognition.results.advance_through_silence(recognition.decoded_frames):
            self._send(Progress(recognition.results.checkpoint))
        if more_waiting:
            await asyncio.sleep(0)  # the other streams have their turn

    async def _decode(self, recognition: Recognition, goal: Goal) -> None:
        began = monotonic()
        self._idle_since = None
        so_far = await recognition.decode(goal)
        self._idle_since = monotonic()
        if self._services.server.is_slow:
            self._rate_limit.excuse(self._idle_since - began)
        self._send_finals(recognition)
        if so_far and so_far.text != self._last_partial:
            self._last_partial = so_far.text
            self._send(so_far)

    def _send_finals(self, recognition: Recognition) -> None:
        for final in recognition.results.finals_after(self._finals_sent):
            self._send(final)
            self._finals_sent += 1
            self._last_partial = ""

    def _send(self, message: ServerMessage) -> None:
        self._websocket.send(to_text(message))
        self._last_sent_at = monotonic()


class RateLimit:
    """A token bucket of seconds of speech, which fills at `max_speed` times real time."""

    def __init__(self, max_speed: float) -> None:
        self._max_speed = max_speed
        self._started_at = monotonic()
        self._filled_at = self._started_at
        self._allowance = BURST_SECONDS
        self._total_seconds = 0.0

    def charge(self, seconds: float) -> None:
        now = monotonic()
        if self._allowance < BURST_SECONDS:
            self._allowance = min(BURST_SECONDS, self._allowance + self._max_speed * (now - self._filled_at))
        self._filled_at = now
        self._allowance -= seconds
        self._total_seconds += seconds
        if self._allowance < 0:
            raise self._too_fast()

    def charge_lost(self, seconds: float) -> None:
        """Charge a gap. It is noticed all at once but was sent over time, so it only has to fit the stream's age."""
        self._total_seconds += seconds
        if self._total_seconds > BURST_SECONDS + self._max_speed * (monotonic() - self._started_at):
            raise self._too_fast()

    def excuse(self, seconds: float) -> None:
        """Allow at once all that was sent while the server did not read for this long."""
        self._allowance += self._max_speed * seconds
        self._filled_at += seconds

    def _too_fast(self) -> ProtocolError:
        message = f"the stream is over {self._max_speed:g} times as fast as real time; send it more slowly"
        return ProtocolError("rate", message)
