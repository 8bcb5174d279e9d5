"""The gateway's queue on disk. A frame is here from before it is acknowledged until its message has gone out whole."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from dsr.messages.database import Database, Schema
from dsr.messages.message import DIGEST_BYTES, Arrival, Message, sender_digest
from dsr.messages.reassembly import Memory

MAX_SET_ASIDE = 100_000
"""Frames, for each cause."""
ROUND_SECONDS = 3600.0
"""How long a frame is a repeat at most, if its ID may come round."""
_REPEAT_SECONDS = 7 * 86_400.0  # for other frames without a key
_BATCH = 256
_FRAME_COLUMNS = "sender, data, time, heard, aside, attempts, reported"

_VERSION_2 = (
    "ALTER TABLE frames ADD heard REAL",
    "ALTER TABLE frames ADD aside TEXT",
    "ALTER TABLE frames ADD attempts INTEGER DEFAULT 0",  # to recognise its message, which never came to an end
    "ALTER TABLE frames ADD reported TEXT",
    "CREATE INDEX frames_aside ON frames (aside) WHERE aside IS NOT NULL",
    "CREATE TABLE seen (digest BLOB PRIMARY KEY, until REAL, may_come_round INTEGER) WITHOUT ROWID",
    "CREATE INDEX seen_until ON seen (until) WHERE until IS NOT NULL",
)


def _from_version_1(database: sqlite3.Connection) -> None:
    for statement in _VERSION_2:
        database.execute(statement)
    database.execute("UPDATE frames SET heard = time")
    is_keyed = any(not owner.endswith(" ") for (owner,) in database.execute("SELECT fingerprint FROM owner"))
    for sender, joined in database.execute("SELECT sender, digests FROM delivered").fetchall():
        digests = [joined[start : start + DIGEST_BYTES] for start in range(0, len(joined), DIGEST_BYTES)]
        digests = [sender_digest(None if is_keyed else sender, digest) for digest in digests]
        _remember(database, digests, time.time(), is_keyed, may_come_round=True)
    database.execute("DROP TABLE owner")
    database.execute("DROP TABLE delivered")


_SCHEMA = Schema(
    name="spool",
    application_id=int.from_bytes(b"DSRs", "big"),
    statements=(
        "CREATE TABLE frames (row INTEGER PRIMARY KEY AUTOINCREMENT, sender TEXT, data BLOB, time REAL)",
        *_VERSION_2,
    ),
    migrations=(_from_version_1,),
)


class Aside(str, Enum):
    """Why a frame is set aside."""

    UNREADABLE = "unreadable"
    FAILED = "failed"
    """The recogniser raised an error on its message."""
    FATAL = "fatal"
    """The gateway died more than once while it recognised its message."""
    NO_ROOM = "no_room"


class Stored(NamedTuple):
    data: bytes
    arrival: Arrival
    aside: Aside | None
    reported: str | None


class Spool:
    """The frames that wait, and the digests of those that have gone. With no path it is temporary."""

    def __init__(self, path: Path | None) -> None:
        self.is_temporary = path is None
        self._database = Database(path, _SCHEMA, exclusive=True)

    def absorb(self, path: Path) -> None:
        """Move all that another spool holds into this one, and delete its file."""
        other = Database(path, _SCHEMA, exclusive=True)
        with closing(other), other.transaction() as source, self._database.transaction() as database:
            frames = source.execute(f"SELECT {_FRAME_COLUMNS} FROM frames ORDER BY row")
            database.executemany(f"INSERT INTO frames ({_FRAME_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)", frames)
            database.executemany("REPLACE INTO seen VALUES (?, ?, ?)", source.execute("SELECT * FROM seen"))
        path.unlink()
        path.with_name(f"{path.name}-journal").unlink(missing_ok=True)

    def reopen(self) -> tuple[int, list[int]]:
        """Prepare to read all frames from the start, but set aside those that may have killed the gateway.

        Returns the last row, and each number of attempts that those frames have had.
        """
        with self._database.transaction() as database:
            database.execute("UPDATE frames SET aside = NULL WHERE aside != ?", [Aside.UNREADABLE.value])
            database.execute("UPDATE frames SET aside = ? WHERE attempts > 1", [Aside.FATAL.value])
            attempts = database.execute("SELECT DISTINCT attempts FROM frames WHERE attempts > 1 ORDER BY attempts")
            counts = [count for (count,) in attempts]
            return database.execute("SELECT max(row) FROM frames").fetchone()[0] or 0, counts

    def add(self, sender: str, data: bytes, time: float, heard: float) -> None:
        insert = "INSERT INTO frames (sender, data, time, heard) VALUES (?, ?, ?, ?)"
        with self._database.transaction() as database:
            database.execute(insert, [sender, data, time, heard])

    def after(self, row: int) -> list[Stored]:
        """Return the next few frames. The unreadable are among them, since the settings may have changed."""
        return self._read(row, "(aside IS NULL OR aside = ?)", [Aside.UNREADABLE.value])

    def aside_after(self, row: int, cause: Aside, attempts: int | None = None) -> list[Stored]:
        """Return the next few frames that are set aside for a cause, perhaps only those with so many attempts."""
        return self._read(row, "aside = ? AND attempts = coalesce(?, attempts)", [cause.value, attempts])

    def set_aside(self, rows: Iterable[int], cause: Aside | None) -> None:
        """Mark frames with a cause, or take the mark away."""
        change = "aside = NULL" if cause is None else f"aside = '{cause.value}', attempts = 0"
        self._update(rows, change)

    def count_attempt(self, message: Message, ended: bool = False) -> None:
        """Note that a message is about to be recognised, or that the gateway has survived that."""
        self._update(_rows(message), "attempts = 0" if ended else "attempts = attempts + 1")

    def settle(self, message: Message) -> None:
        """Note that a message has had its result. If it is final, its frames give way to their digests."""
        if message.is_final:
            self._finish(message)
        elif message.has_news:
            result_id = message.id if message.data else ""
            self._update(_rows(message), "attempts = 0, reported = ?", result_id)
            for piece in message.pieces:
                piece.reported = result_id

    def drop(self, row: int) -> None:
        with self._database.transaction() as database:
            database.execute("DELETE FROM frames WHERE row = ?", [row])

    def recall(self, digest: bytes, time: float) -> Memory:
        """Look up a frame that arrived at `time`."""
        with self._database.transaction() as database:
            query = "SELECT may_come_round FROM seen WHERE digest = ? AND (until IS NULL OR until > ?)"
            found = database.execute(query, [digest, time]).fetchone()
        return Memory.UNKNOWN if not found else Memory.MAY_COME_ROUND if found[0] else Memory.REPEAT

    def count_aside(self) -> dict[Aside, int]:
        with self._database.transaction() as database:
            query = "SELECT aside, count(*) FROM frames WHERE aside IS NOT NULL GROUP BY aside"
            counts = dict(database.execute(query).fetchall())
        return {cause: counts.get(cause.value, 0) for cause in Aside}

    def trim(self, cause: Aside) -> int:
        """Delete the oldest frames beyond the bound on those that are set aside. Returns their number."""
        beyond = "SELECT row FROM frames WHERE aside = ? ORDER BY row DESC LIMIT -1 OFFSET ?"
        with self._database.transaction() as database:
            return database.execute(
                f"DELETE FROM frames WHERE row IN ({beyond})", [cause.value, MAX_SET_ASIDE]
            ).rowcount

    def close(self) -> None:
        self._database.close()

    def _finish(self, message: Message) -> None:
        last = message.pieces[-1]
        digests = message.digests()
        with self._database.transaction() as database:
            database.executemany("DELETE FROM frames WHERE row = ?", [[row] for row in _rows(message)])
            _remember(database, digests, last.arrival.time, last.keyed, message.may_come_round)
            database.execute("DELETE FROM seen WHERE until < ?", [last.arrival.time - ROUND_SECONDS])

    def _read(self, after: int, condition: str, values: list[object]) -> list[Stored]:
        query = f"SELECT {_FRAME_COLUMNS}, row FROM frames WHERE row > ? AND {condition} ORDER BY row LIMIT {_BATCH}"
        with self._database.transaction() as database:
            rows = database.execute(query, [after, *values]).fetchall()
        return [
            Stored(data, Arrival(sender, time, heard, row), Aside(aside) if aside else None, reported)
            for sender, data, time, heard, aside, _, reported, row in rows
        ]

    def _update(self, rows: Iterable[int], change: str, *values: object) -> None:
        with self._database.transaction() as database:
            database.executemany(f"UPDATE frames SET {change} WHERE row = ?", [[*values, row] for row in rows])


def _rows(message: Message) -> list[int]:
    return [piece.arrival.row for piece in message.pieces]


def _remember(
    database: sqlite3.Connection, digests: list[bytes], now: float, is_keyed: bool, may_come_round: bool
) -> None:
    """Store digests. Those of a keyed message stay for ever, so that it counts once."""
    until = None if is_keyed else now + (ROUND_SECONDS if may_come_round else _REPEAT_SECONDS)
    rows = [(digest, until, may_come_round and not is_keyed) for digest in digests]
    database.executemany("REPLACE INTO seen VALUES (?, ?, ?)", rows)
