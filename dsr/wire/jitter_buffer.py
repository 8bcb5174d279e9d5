"""The jitter buffer: datagrams in any order, some twice and some never, to a stream's frames in order."""

import numpy as np

from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.wire.base import LOST
from dsr.wire.redundancy import Layout
from dsr.wire.rtp import Datagram

MAX_DROPOUT = 3000  # packets, as RFC 3550 suggests
_MAX_HELD_PACKETS = 256
_MAX_HELD_FRAMES = 8192


class JitterBuffer:
    """A missing packet is waited for `wait` seconds after a later one came, and then for as long as a copy may come.

    Times are seconds on any one clock.
    """

    def __init__(self, layout: Layout, wait: float, packet_seconds: float) -> None:
        self.newest = -1
        """The highest packet number that is known to have been sent."""
        self.end: int | None = None
        """The stream's length in frames, once it is known."""
        self._layout = layout
        self._wait = wait
        self._wait_for_copy = layout.max_offset * packet_seconds
        self._max_held = max(layout.max_offset, min(_MAX_HELD_PACKETS, _MAX_HELD_FRAMES // layout.packet_frames))
        self._next = 0
        self._primaries: dict[int, np.ndarray] = {}
        self._copies: dict[int, np.ndarray] = {}
        self._due_since: dict[int, float] = {}

    @property
    def complete(self) -> bool:
        return self.end is not None and not self._layout.frames_in(self._next, self.end)

    @property
    def deadline(self) -> float | None:
        """When `take` will give up on the packet that it is waiting for."""
        if self._next not in self._due_since:
            return None
        deadline = self._due_since[self._next] + self._wait
        if self._next in self._copies:
            return deadline
        return deadline + self._wait_for_copy

    def put(self, datagram: Datagram, now: float) -> None:
        """Late and repeated packets change nothing."""
        if datagram.number > self._next + MAX_DROPOUT:
            raise DsrError(f"a packet is over {MAX_DROPOUT} ahead of the stream; start a new stream")
        packets = self._layout.unpack(datagram) if self._has_news(datagram) else {}
        if datagram.end is not None:
            self._set_end(datagram.end)
        for number, symbols in packets.items():
            if number >= self._next:
                held = self._primaries if number == datagram.number else self._copies
                held.setdefault(number, symbols)
        self._expect_up_to(datagram.number, now)

    def is_beyond_reach(self, end: int) -> bool:
        """Whether a stream of `end` frames would end in a longer gap than is ever bridged."""
        return ceil_div(end, self._layout.packet_frames) > self._next + MAX_DROPOUT

    def close(self, end: int, now: float) -> None:
        """The stream has `end` frames, so all its packets are due."""
        self._set_end(end)
        self._expect_up_to(ceil_div(end, self._layout.packet_frames) - 1, now)

    def take(self, now: float) -> list[np.ndarray]:
        """The symbols (frame, field) of the packets that are next.

        Those that were given up on are `LOST`: read-only views of one number, so that a gap takes no memory.
        """
        packets = []
        while self._next in self._primaries or self._is_overdue(now):
            packets.append(self._pop_next())
        return packets

    def _pop_next(self) -> np.ndarray:
        number = self._next
        self._next += 1
        self._due_since.pop(number, None)
        frames = self._layout.frames_in(number, self.end)
        copy = self._copies.pop(number, None)
        symbols = self._primaries.pop(number, copy)
        if symbols is None:
            return np.broadcast_to(np.int64(LOST), (frames, self._layout.fields))
        return symbols[:frames]

    def _has_news(self, datagram: Datagram) -> bool:
        """Whether it is worth unpacking, which repeats could otherwise demand without limit."""
        if self._layout.frames_in(datagram.number, datagram.end):
            return datagram.number >= self._next and datagram.number not in self._primaries
        copied = self._layout.copied_in(datagram.number, datagram.end)
        return any(number >= self._next and number not in self._copies for number in copied)

    def _is_overdue(self, now: float) -> bool:
        deadline = self.deadline
        if deadline is None:
            return False
        return now >= deadline or self.newest - self._next > self._max_held

    def _expect_up_to(self, number: int, now: float) -> None:
        for expected in range(self.newest + 1, number + 1):
            self._due_since[expected] = now
        self.newest = max(self.newest, number)

    def _set_end(self, end: int) -> None:
        packets = ceil_div(end, self._layout.packet_frames)
        fewest = self._next - max(1, self._layout.max_offset)
        if self.end not in (None, end) or packets < fewest or self.is_beyond_reach(end):
            raise DsrError(
                f"an end after {end} frames does not fit the packets so far; count all frames that were sent"
            )
        self.end = end
