"""What `dsr send` keeps from one run to the next: its message number, and how long each link must stay silent."""

import secrets
import time
from pathlib import Path

from dsr.console import log
from dsr.messages.database import Database, Schema
from dsr.messages.frame import MESSAGE_NUMBERS

_SCHEMA = Schema(
    name="sender's state",
    application_id=int.from_bytes(b"DSRn", "big"),
    version=1,
    tables=("numbers (next INTEGER)", "silences (link TEXT PRIMARY KEY, start REAL, end REAL)"),
)
_ANNOUNCED_SECONDS = 1


class SenderState:
    """With no path, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self._database = Database(path, _SCHEMA, exclusive=False)

    def take_numbers(self, count: int) -> int:
        """The first of `count` message numbers in a row. They start at random, so that two senders' seldom meet."""
        with self._database.transaction() as database:
            stored = database.execute("SELECT next FROM numbers").fetchone()
            first = stored[0] if stored else secrets.randbelow(MESSAGE_NUMBERS)
            database.execute("DELETE FROM numbers")
            database.execute("INSERT INTO numbers VALUES (?)", [(first + count) % MESSAGE_NUMBERS])
        return first

    def wait_for_turn(self, link: str, seconds_on_air: float, duty_cycle: float) -> None:
        """Wait until a packet may start, and book the silence after it. `duty_cycle` is a fraction."""
        with self._database.transaction() as database:
            now = time.time()
            booked = database.execute("SELECT start, end FROM silences WHERE link = ?", [link]).fetchone()
            # A clock that was set back must not lengthen the wait.
            wait = max(0.0, booked[1] - max(now, booked[0])) if booked else 0.0
            end = now + wait + seconds_on_air / duty_cycle
            database.execute("REPLACE INTO silences VALUES (?, ?, ?)", [link, now, end])
        if wait > _ANNOUNCED_SECONDS:
            log.info("Waiting %.0f s for the duty cycle.", wait)
        time.sleep(wait)

    def close(self) -> None:
        self._database.close()
