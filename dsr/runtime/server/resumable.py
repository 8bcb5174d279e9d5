"""The streams that a worker can resume."""

from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from dsr.runtime.protocol import ResumeRequest
from dsr.runtime.server.recognition import Recognition


class _Parked(NamedTuple):
    recognition: Recognition
    expires_at: float


class ResumableStreams:
    """Streams whose link was cut are parked for `seconds`. Beyond `capacity` the oldest goes: its client can replay."""

    def __init__(self, seconds: float, capacity: int) -> None:
        self._seconds = seconds
        self._capacity = capacity
        self._parked: dict[str, _Parked] = {}
        self._disconnectors: dict[str, Callable[[], None]] = {}

    def attach(self, recognition: Recognition, disconnect: Callable[[], None]) -> None:
        """Note that a session has the stream. `disconnect` ends that session, and parks the stream at once."""
        self._disconnectors[recognition.id] = disconnect

    def detach(self, recognition: Recognition) -> None:
        self._disconnectors.pop(recognition.id, None)

    def park(self, recognition: Recognition) -> None:
        self.detach(recognition)
        self._parked[recognition.id] = _Parked(recognition, monotonic() + self._seconds)
        self.expire()

    def disconnect(self, stream_id: str | None) -> bool:
        """End the stream's old session, if the client has noticed the cut before the server."""
        if stream_id not in self._disconnectors:
            return False
        self._disconnectors[stream_id]()
        return True

    def take(self, request: ResumeRequest) -> Recognition | None:
        """Return the stream, if it is held and can go on from what its client has."""
        self.disconnect(request.id)
        if request.id not in self._parked:
            return None
        recognition = self._parked.pop(request.id).recognition
        if recognition.frames >= request.first_frame and recognition.results.has_finals_after(request.finals):
            return recognition
        recognition.close()
        return None

    def expire(self) -> None:
        now = monotonic()
        while self._parked:
            stream_id, oldest = next(iter(self._parked.items()))
            if now < oldest.expires_at and len(self._parked) <= self._capacity:
                return
            del self._parked[stream_id]
            oldest.recognition.close()
