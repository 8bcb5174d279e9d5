"""A worker's UDP port, and the receive queue that each RTP stream has behind it."""

import asyncio
import socket
from collections import deque
from contextlib import suppress
from time import monotonic

import numpy as np

from dsr.errors import DsrError
from dsr.runtime.protocol import ProtocolError
from dsr.runtime.server import metrics
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.rtp import RtpSession, ssrc_of

_READS_PER_TURN = 64
_MAX_DATAGRAM_BYTES = 65_535
_SOCKET_BUFFER_BYTES = 1 << 22
_MAX_UNREAD_BYTES = 1 << 19
_BYTES_PER_DATAGRAM = 128  # what an unread one costs beside its content


class ReceiveQueue:
    """Datagrams are parsed by their own stream's task, so that no stream spends another's time."""

    def __init__(self, host: str, port: int, buffer: JitterBuffer, counters: metrics.Metrics) -> None:
        self.session = RtpSession()
        self.host = host
        self.received_any = False
        self._port = port
        self._buffer = buffer
        self._counters = counters
        self._unread: deque[tuple[bytes, float]] = deque()
        self._unread_bytes = 0
        self._end: int | None = None
        self._is_closed = False
        self._changed = asyncio.Event()

    @property
    def has_datagram(self) -> bool:
        return bool(self._unread)

    @property
    def advice(self) -> str:
        return f"let UDP through to port {self._port} from this address, or send without RTP"

    def offer(self, data: bytes) -> bool:
        """Queue a datagram, and return whether there was room for it."""
        size = len(data) + _BYTES_PER_DATAGRAM
        if self._unread_bytes + size > _MAX_UNREAD_BYTES:
            return False
        self._unread.append((data, monotonic()))
        self._unread_bytes += size
        self._changed.set()
        return True

    def end_at(self, frames: int) -> None:
        self._end = frames
        self._changed.set()

    async def take(self) -> list[np.ndarray]:
        """Wait for the next packets' symbols. Returns none when the stream is complete."""
        while True:
            # What has arrived is dealt with first, and by its own time: a busy server makes no packet late.
            now = self._put_next() if self._unread else self._close_if_ended()
            packets = self._buffer.take(now)
            if packets and not self.received_any:
                raise ProtocolError("udp", f"none of the stream's packets came by UDP; {self.advice}")
            if packets or self._buffer.complete:
                return packets
            if self._unread:
                await asyncio.sleep(0)
            else:
                await self._wait_for_change()

    def _put_next(self) -> float:
        data, arrived_at = self._unread.popleft()
        self._unread_bytes -= len(data) + _BYTES_PER_DATAGRAM
        try:
            datagram = self.session.unpack(data, self._buffer.newest)
            self._buffer.put(datagram, arrived_at)
        except DsrError:  # damage on the way is a loss like any other
            self._counters.add(metrics.DROPPED)
        else:
            self._counters.add(metrics.PAYLOAD, len(datagram.payload))
            self.received_any = True
        return arrived_at

    def _close_if_ended(self) -> float:
        now = monotonic()
        if self._end is None or self._is_closed:
            return now
        self._is_closed = True
        if self._buffer.is_beyond_reach(self._end):
            raise ProtocolError("udp", f"most of the {self._end} frames never came by UDP; {self.advice}")
        self._buffer.close(self._end, now)
        return now

    async def _wait_for_change(self) -> None:
        deadline = self._buffer.deadline
        alarm = None
        if deadline is not None:
            alarm = asyncio.get_running_loop().call_later(deadline - monotonic(), self._changed.set)
        self._changed.clear()
        await self._changed.wait()
        if alarm:
            alarm.cancel()


class RtpPort:
    def __init__(self, udp: socket.socket, counters: metrics.Metrics) -> None:
        self.number: int = udp.getsockname()[1]
        self._socket = udp
        self._counters = counters
        self._queues: dict[int, ReceiveQueue] = {}
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        asyncio.get_running_loop().add_reader(udp, self._read)

    def open_queue(self, host: str, buffer: JitterBuffer) -> ReceiveQueue:
        """Open a queue for the datagrams that come from `host`."""
        queue = ReceiveQueue(host, self.number, buffer, self._counters)
        while queue.session.ssrc in self._queues:
            queue.session = RtpSession()
        self._queues[queue.session.ssrc] = queue
        return queue

    def close_queue(self, queue: ReceiveQueue) -> None:
        del self._queues[queue.session.ssrc]

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)

    def _read(self) -> None:
        with suppress(OSError):  # nothing more to read
            for _ in range(_READS_PER_TURN):
                data, address = self._socket.recvfrom(_MAX_DATAGRAM_BYTES)
                queue = self._queues.get(ssrc_of(data))
                if queue is None or queue.host != address[0] or not queue.offer(data):
                    self._counters.add(metrics.DROPPED)
