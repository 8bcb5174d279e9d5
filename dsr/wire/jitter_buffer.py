"""The jitter buffer: datagrams in any order, some twice and some never, to a stream's frames in order."""

import numpy as np

from dsr.errors import DsrError
from dsr.wire.redundancy import LOST, Layout
from dsr.wire.rtp import Datagram

MAX_JUMP = 3000  # packets, as RFC 3550 suggests
_MAX_WAITING = 256


class JitterBuffer:
    """A missing packet is waited for `wait` seconds after a later one came, and then for as long as a copy may come.

    Times are seconds on any one clock.
    """

    def __init__(self, layout: Layout, wait: float, packet_seconds: float) -> None:
        self._layout, self._wait, self._copy_wait = layout, wait, max(layout.copies, default=0) * packet_seconds
        self.newest, self.end = -1, None  # type: int, int | None
        self._next = 0
        self._packets: dict[int, np.ndarray] = {}
        self._copies: dict[int, np.ndarray] = {}
        self._missed: dict[int, float] = {}

    @property
    def complete(self) -> bool:
        return self.end is not None and not self._layout.frames_in(self._next, self.end)

    @property
    def deadline(self) -> float | None:
        """When `take` will give up on the packet that it is waiting for."""
        if self._next not in self._missed:
            return None
        return self._missed[self._next] + self._wait + (0 if self._next in self._copies else self._copy_wait)

    def put(self, datagram: Datagram, now: float) -> None:
        """Late and repeated packets change nothing."""
        if datagram.number > self._next + MAX_JUMP:
            raise DsrError(f"a packet is over {MAX_JUMP} ahead of the stream; start a new stream")
        packets = self._layout.unpack(datagram)
        if datagram.end is not None:
            self._end_at(datagram.end)
        for number, symbols in packets.items():
            if number >= self._next:
                (self._packets if number == datagram.number else self._copies).setdefault(number, symbols)
        self._expect(datagram.number, now)

    def close(self, end: int, now: float) -> None:
        """The stream has `end` frames, so all its packets are due."""
        self._end_at(end)
        self._expect(-(-end // self._layout.packet_frames) - 1, now)

    def take(self, now: float) -> list[np.ndarray]:
        """The symbols (frame, field) of the packets that are next. Those that were given up on are `LOST`."""
        ready = []
        while self._next in self._packets or self._overdue(now):
            number, self._next = self._next, self._next + 1
            self._missed.pop(number, None)
            frames, copy = self._layout.frames_in(number, self.end), self._copies.pop(number, None)
            symbols = self._packets.pop(number, copy)
            ready.append(np.full((frames, self._layout.fields), LOST) if symbols is None else symbols[:frames])
        return ready

    def _overdue(self, now: float) -> bool:
        deadline = self.deadline
        return deadline is not None and (now >= deadline or self.newest - self._next > _MAX_WAITING)

    def _expect(self, number: int, now: float) -> None:
        self._missed.update(dict.fromkeys(range(self.newest + 1, number + 1), now))
        self.newest = max(self.newest, number)

    def _end_at(self, end: int) -> None:
        last = -(-end // self._layout.packet_frames)
        earliest = self._next - max(self._layout.copies, default=1)
        if self.end not in (None, end) or not earliest <= last <= self._next + MAX_JUMP:
            raise DsrError(
                f"an end after {end} frames does not fit the packets so far; count all frames that were sent"
            )
        self.end = end
