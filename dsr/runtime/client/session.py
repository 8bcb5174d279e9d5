"""The client's side of one stream, over as many connections as it takes."""

import random
import threading
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

from dsr.console import log
from dsr.errors import DsrError
from dsr.runtime.client.pacing import Pacer
from dsr.runtime.client.send_buffer import SendBuffer
from dsr.runtime.client.websocket import ClientSocket, Endpoint, LinkError, foreign_server
from dsr.runtime.protocol import (
    Checkpoint,
    Done,
    End,
    Error,
    Final,
    Partial,
    Progress,
    ProtocolError,
    Ready,
    ResumeRequest,
    Start,
    to_text,
)
from dsr.scoring.transcript import Transcript
from dsr.wire.stream import Packet

OnResult = Callable[[Transcript, bool], None]
"""Is given words and whether they are final, on a thread of the connection's."""

_WEBSOCKET_OVERHEAD_BYTES = 6 + 20 + 20  # its frame, TCP and IPv4
_MAX_BACKLOG_MS = 600_000
_PATIENCE_SECONDS = 90  # for any sign of life
_RESUMABLE_PATIENCE_SECONDS = 25  # within the server's default idle time, so that it still holds the stream
_POLL_SECONDS = 1
_FIRST_RETRY_SECONDS = 0.05
_LONGEST_RETRY_SECONDS = 2.0
_STABLE_SECONDS = 30  # a connection that lasts so long has ended the trouble
_RANDOM = random.SystemRandom()


class ClientSession:
    """A reader thread takes the results and reconnects. Each connection has a writer thread that empties `buffer`."""

    def __init__(self, endpoint: Endpoint, start: Start, on_result: OnResult, reconnect_seconds: float) -> None:
        self.buffer = SendBuffer(_MAX_BACKLOG_MS // start.frame_ms)
        self.wire_bytes = 0
        self.reconnections = 0
        self.outcome: Done | Exception | None = None
        self._endpoint = endpoint
        self._start = start
        self._on_result = on_result
        self._reconnect_seconds = reconnect_seconds
        self._resume = ResumeRequest()
        self._provisional: Final | None = None
        self._furthest_frame = 0
        self._seconds_left = reconnect_seconds
        self._retry_seconds = 0.0
        self._closed = threading.Event()
        self.socket, self.ready = self._connect(_PATIENCE_SECONDS)
        self._is_resumable = self.ready.resume is not None and reconnect_seconds > 0
        self.buffer.keeps_sent = self._is_resumable
        self._reader = threading.Thread(target=self._run, name="dsr-reader", daemon=True)
        self._reader.start()

    def wait(self) -> None:
        """Wait until there is an `outcome`."""
        self._reader.join()

    def close(self) -> None:
        self._closed.set()
        self.buffer.close()
        self.socket.close()

    def _run(self) -> None:
        try:
            self.outcome = self._stream_to_the_end()
        except Exception as error:  # raised again on the thread that sends
            self.outcome = error
        self.close()

    def _stream_to_the_end(self) -> Done:
        try:
            while True:
                connected_at = monotonic()
                try:
                    return self._use_connection()
                except _Cut as cut:
                    cause = cut.cause
                if monotonic() - connected_at > _STABLE_SECONDS:
                    self._note_progress()
                self._reconnect(cause)
        finally:
            if self._provisional:
                self._on_result(self._provisional.to_transcript(), True)

    def _use_connection(self) -> Done:
        stop_writing = threading.Event()
        writer = threading.Thread(target=self._write, args=(stop_writing,), name="dsr-writer", daemon=True)
        writer.start()
        try:
            return self._read()
        except _Cut:
            stop_writing.set()
            self.buffer.interrupt()
            self.socket.abort()
            writer.join()
            raise
        finally:
            stop_writing.set()

    def _write(self, stop: threading.Event) -> None:
        limits = self.ready.limits
        pacer = Pacer(limits.max_speed, limits.burst_seconds / 2)
        is_open = True
        while is_open and not stop.is_set():
            message = self.buffer.take(_POLL_SECONDS)
            if isinstance(message, End):
                is_open = self.socket.send(to_text(message))
            elif isinstance(message, Packet):
                data = message.to_message()
                self.wire_bytes += len(data) + _WEBSOCKET_OVERHEAD_BYTES
                stop.wait(pacer.delay_before(message.frames * self._start.frame_ms / 1000))
                is_open = self.socket.send(data)

    def _read(self) -> Done:
        patience = _RESUMABLE_PATIENCE_SECONDS if self._is_resumable else _PATIENCE_SECONDS
        while True:
            try:
                message = self.socket.receive(patience)
            except LinkError as error:
                raise _Cut(error) from None
            match message:
                case Partial():
                    self._on_result(message.to_transcript(), False)
                case Final(provisional=True):
                    self._provisional = message
                case Final():
                    self._resume.finals += 1
                    self._adopt(message.checkpoint)
                    self._on_result(message.to_transcript(), True)
                case Progress():
                    self._adopt(message.checkpoint)
                case Done():
                    return message
                case Error() if self._is_curable(message):
                    raise _Cut(self._error_of(message))
                case Error():
                    raise self._error_of(message)

    def _is_curable(self, error: Error) -> bool:
        """Tell whether reconnecting may help: after a shutdown, or when a stalled link made the stream idle."""
        if error.code == "idle" and error.frames is not None:
            return self.buffer.end_was_sent or error.frames < self.buffer.sent_frames
        return error.code == "shutdown"

    def _adopt(self, checkpoint: Checkpoint | None) -> None:
        if checkpoint is None:
            return
        self._resume.final_until = checkpoint.final_until
        self.buffer.release(checkpoint.replay_from)
        self._note_frame(checkpoint.final_until)

    def _note_frame(self, frame: int) -> None:
        if frame > self._furthest_frame:
            self._furthest_frame = frame
            self._note_progress()

    def _note_progress(self) -> None:
        self._seconds_left = self._reconnect_seconds
        self._retry_seconds = 0.0

    def _reconnect(self, cause: DsrError) -> None:
        """Connect again, or raise `cause` after `reconnect_seconds` of trying since the stream last got further."""
        if not self._is_resumable or self._closed.is_set():
            raise cause
        log.info("%s: the connection was cut. Reconnecting.", self._endpoint.name)
        give_up_at = monotonic() + self._seconds_left
        while not self._closed.wait(self._back_off()) and monotonic() < give_up_at:
            try:
                self.socket, self.ready = self._connect(max(_POLL_SECONDS, give_up_at - monotonic()))
            except LinkError:
                continue
            except ProtocolError as error:
                if error.code in ("busy", "shutdown"):
                    continue
                raise
            self._seconds_left = give_up_at - monotonic()
            self._go_on()
            return
        raise cause

    def _back_off(self) -> float:
        """Return the next pause. It is partly random, or a restarted server would get all its clients at once."""
        pause = self._retry_seconds * _RANDOM.uniform(0.5, 1.0)
        self._retry_seconds = min(_LONGEST_RETRY_SECONDS, max(_FIRST_RETRY_SECONDS, 2 * self._retry_seconds))
        return pause

    def _go_on(self) -> None:
        offer = self.ready.resume
        if offer is None or not self.buffer.rewind(offer.frames):
            raise DsrError(f"{self._endpoint.name}: the server that answers now cannot resume a stream; upgrade it")
        if self._closed.is_set():  # while it was connecting
            self.socket.close()
        self.reconnections += 1
        self._provisional = None
        self._note_frame(offer.frames)

    def _connect(self, timeout: float) -> tuple[ClientSocket, Ready]:
        start = self._start
        if not start.rtp:
            start = replace(start, resume=replace(self._resume, first_frame=self.buffer.first_frame))
        socket = ClientSocket(self._endpoint, self._resume.id, timeout)
        try:
            socket.send(to_text(start))
            ready = self._checked(socket.receive(timeout))
        except BaseException:
            socket.abort()
            raise
        if ready.resume and ready.resume.id != self._resume.id:
            self._resume.id = ready.resume.id
            self._resume.finals = 0
        return socket, ready

    def _checked(self, answer: object) -> Ready:
        if isinstance(answer, Error):
            raise self._error_of(answer)
        if not isinstance(answer, Ready) or (self._start.rtp and not answer.rtp):
            raise foreign_server(self._endpoint)
        for option in ("grammar", "threshold"):
            if getattr(self._start, option) is not None and getattr(answer, option) is None:
                raise ProtocolError(
                    "grammar",
                    f"{self._endpoint.name}: the server is too old to take a {option} for each connection, "
                    "and would ignore it; upgrade it, or leave that out",
                )
        return answer

    def _error_of(self, error: Error) -> ProtocolError:
        return ProtocolError(error.code, f"{self._endpoint.name}: {error.message}")


class _Cut(Exception):
    """The connection has ended in a way that a new one may mend."""

    def __init__(self, cause: DsrError) -> None:
        self.cause = cause
