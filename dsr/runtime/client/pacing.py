"""The pace at which a client sends."""

import math
from time import monotonic

_SHARE_OF_MAX_SPEED = 0.9


class Pacer:
    """Keeps a stream under the server's `max_speed`, after a first `burst_seconds` of speech."""

    def __init__(self, max_speed: float, burst_seconds: float = 0.0) -> None:
        self._speed = _SHARE_OF_MAX_SPEED * max_speed
        self._head_start = burst_seconds / self._speed
        self._due = -math.inf

    def delay_before(self, seconds: float) -> float:
        """How long to wait before sending this much speech."""
        now = monotonic()
        delay = max(0.0, self._due - now)
        self._due = max(self._due, now - self._head_start) + seconds / self._speed
        return delay
