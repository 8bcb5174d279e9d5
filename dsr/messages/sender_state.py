"""What `dsr send` keeps from one run to the next: how long each link must stay silent."""

import time
from pathlib import Path

from dsr.console import log
from dsr.messages.database import Database, Schema

_SCHEMA = Schema(
    name="sender's state",
    application_id=int.from_bytes(b"DSRn", "big"),
    statements=("CREATE TABLE silences (link TEXT PRIMARY KEY, start REAL, end REAL)",),
    migrations=(lambda database: database.execute("DROP TABLE numbers"),),
)
_ANNOUNCED_SECONDS = 1


class SenderState:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, _SCHEMA, exclusive=False)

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
