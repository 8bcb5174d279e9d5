"""The packets that a client has yet to send, or may have to send again."""

import threading
from collections import deque

from dsr.runtime.protocol import End
from dsr.wire.stream import Packet


class SendBuffer:
    """The caller's thread puts packets in, a writer takes them out, and the reader releases or rewinds them.

    first_frame             sent_frames
    | sent, kept for a replay | not yet sent |
    """

    def __init__(self, max_backlog_frames: int) -> None:
        self.first_frame = 0
        self.sent_frames = 0
        self.end_was_sent = False
        self.keeps_sent = False
        self._max_backlog_frames = max_backlog_frames
        self._frames = 0
        self._sent: deque[Packet] = deque()
        self._unsent: deque[Packet] = deque()
        self._end: End | None = None
        self._is_recovering = False
        self._is_interrupted = False
        self._is_closed = False
        self._changed = threading.Condition()

    def put(self, packet: Packet) -> None:
        """Queue a packet and wait until it is taken. After a cut they pile up, so that a microphone loses nothing."""
        with self._changed:
            self._unsent.append(packet)
            self._frames += packet.frames
            self._changed.notify_all()
            self._changed.wait_for(self._has_room)

    def put_end(self, end: End) -> None:
        with self._changed:
            self._end = end
            self._changed.notify_all()

    def take(self, timeout: float) -> Packet | End | None:
        """Return the next thing to send, or None if nothing comes in time or the buffer is interrupted."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_interrupted or self._has_message(), timeout)
            if self._is_interrupted or not self._has_message():
                return None
            if not self._unsent:
                self.end_was_sent = True
                return self._end
            packet = self._unsent.popleft()
            self.sent_frames += packet.frames
            if self.keeps_sent:
                self._sent.append(packet)
            if not self._unsent:
                self._is_recovering = False
                self._changed.notify_all()
            return packet

    def release(self, frame: int) -> None:
        """Forget the packets that end by `frame`."""
        with self._changed:
            while self._sent and self.first_frame + self._sent[0].frames <= frame:
                self.first_frame += self._sent.popleft().frames

    def interrupt(self) -> None:
        """Note that the link is cut. Nothing is taken until `rewind`."""
        with self._changed:
            self._is_interrupted = True
            self._is_recovering = True
            self._changed.notify_all()

    def rewind(self, frame: int) -> bool:
        """Go on with the packet that starts at `frame`. False if there is none."""
        with self._changed:
            while self._sent and self.sent_frames > frame:
                self._unsent.appendleft(self._sent.pop())
                self.sent_frames -= self._unsent[0].frames
            self.end_was_sent = False
            self._is_interrupted = False
            return self.sent_frames == frame

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._is_interrupted = True
            self._changed.notify_all()

    def _has_message(self) -> bool:
        return bool(self._unsent) or (self._end is not None and not self.end_was_sent)

    def _has_room(self) -> bool:
        allowed_backlog = self._max_backlog_frames if self._is_recovering else 0
        return self._is_closed or self._frames - self.sent_frames <= allowed_backlog
