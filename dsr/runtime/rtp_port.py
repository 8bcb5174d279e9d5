"""A worker's UDP port, and the inbox that each RTP stream has behind it."""

import asyncio
import socket
from contextlib import suppress

import numpy as np

from dsr.errors import DsrError
from dsr.runtime import metrics
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.rtp import RtpSession, ssrc_of

_READS_AT_ONCE = 64
_MAX_UNREAD = 1024
_MAX_DATAGRAM = 65_535
_SOCKET_BUFFER = 1 << 22


class ReceiveQueue:
    """Datagrams are parsed by their own stream's task, so that no stream spends another's time."""

    def __init__(self, host: str, buffer: JitterBuffer, counters: metrics.Metrics) -> None:
        self.session, self.buffer, self.host = RtpSession(), buffer, host
        self.unread: list[bytes] = []
        self.arrived, self._counters = asyncio.Event(), counters

    async def take(self) -> list[np.ndarray]:
        """The next packets' symbols, once there are any; none when the stream is complete."""
        loop, buffer = asyncio.get_running_loop(), self.buffer
        while not (ready := buffer.take(loop.time())) and not buffer.complete:
            if not self.unread:
                alarm = buffer.deadline and loop.call_at(buffer.deadline, self.arrived.set)
                self.arrived.clear()
                await self.arrived.wait()
                if alarm:
                    alarm.cancel()
            unread, self.unread = self.unread, []
            for number, data in enumerate(unread, 1):
                self._put(data, loop.time())
                if not number % 8:
                    await asyncio.sleep(0)
        return ready

    def _put(self, data: bytes, now: float) -> None:
        try:
            datagram = self.session.unpack(data, self.buffer.newest)
            self.buffer.put(datagram, now)
        except DsrError:  # damage on the way is a loss like any other
            self._counters.add(metrics.DROPPED)
        else:
            self._counters.add(metrics.PAYLOAD, len(datagram.payload))


class RtpPort:
    def __init__(self, udp: socket.socket, counters: metrics.Metrics) -> None:
        self._socket, self._counters, self.number = udp, counters, udp.getsockname()[1]
        self.inboxes: dict[int, ReceiveQueue] = {}
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER)
        asyncio.get_running_loop().add_reader(udp, self._read)

    def open(self, host: str, buffer: JitterBuffer) -> ReceiveQueue:
        """For datagrams from `host` alone."""
        while (inbox := ReceiveQueue(host, buffer, self._counters)).session.ssrc in self.inboxes:
            pass
        self.inboxes[inbox.session.ssrc] = inbox
        return inbox

    def _read(self) -> None:
        with suppress(OSError):  # nothing more to read
            for _ in range(_READS_AT_ONCE):
                data, (host, *_) = self._socket.recvfrom(_MAX_DATAGRAM)
                inbox = self.inboxes.get(ssrc_of(data))
                if inbox and inbox.host == host and len(inbox.unread) < _MAX_UNREAD:
                    inbox.unread.append(data)
                    inbox.arrived.set()
                else:
                    self._counters.add(metrics.DROPPED)
