"""The limit on how fast a stream may be sent."""

from time import monotonic

from dsr.runtime.protocol import ProtocolError

BURST_SECONDS = 60.0  # of speech that may come at once, as after a stall of the link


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
        """A gap is noticed all at once but was sent over time, so it only has to fit the stream's age."""
        self._total_seconds += seconds
        if self._total_seconds > BURST_SECONDS + self._max_speed * (monotonic() - self._started_at):
            raise self._too_fast()

    def excuse(self, seconds: float) -> None:
        """The server did not read for this long, so all that was sent meanwhile may come at once."""
        self._allowance += self._max_speed * seconds
        self._filled_at += seconds

    def _too_fast(self) -> ProtocolError:
        message = f"the stream is over {self._max_speed:g} times as fast as real time; send it more slowly"
        return ProtocolError("rate", message)
