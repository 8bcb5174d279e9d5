"""The gateway's queue on disk. A frame is here from before it is acknowledged until its message has gone out."""

from collections.abc import Iterable
from pathlib import Path

from dsr.errors import DsrError
from dsr.messages.database import Database, Schema
from dsr.messages.message import Arrival
from dsr.messages.reassembly import REMEMBERED

_SCHEMA = Schema(
    name="spool",
    application_id=int.from_bytes(b"DSRs", "big"),
    version=1,
    tables=(
        "owner (fingerprint TEXT)",
        "frames (row INTEGER PRIMARY KEY AUTOINCREMENT, sender TEXT, data BLOB, time REAL)",
        "delivered (row INTEGER PRIMARY KEY AUTOINCREMENT, sender TEXT, number INTEGER, digests BLOB)",
    ),
)


class Spool:
    """`owner` stands for the model and the key. A gateway with others would refuse the waiting frames and lose them."""

    def __init__(self, path: Path | None, owner: str) -> None:
        self._database = Database(path, _SCHEMA, exclusive=True)
        with self._database.transaction() as database:
            waiting = database.execute("SELECT count(*) FROM frames").fetchone()[0]
            foreign = waiting and database.execute("SELECT fingerprint FROM owner").fetchall() != [(owner,)]
            if not foreign:
                database.execute("DELETE FROM owner")
                database.execute("INSERT INTO owner VALUES (?)", [owner])
        if foreign:
            self.close()
            raise DsrError(f"{path}: holds {waiting} frames for another model or key; use those, or another --spool")

    def add(self, sender: str, data: bytes, time: float) -> None:
        with self._database.transaction() as database:
            database.execute("INSERT INTO frames (sender, data, time) VALUES (?, ?, ?)", [sender, data, time])

    def next_after(self, row: int) -> Arrival | None:
        with self._database.transaction() as database:
            query = "SELECT sender, data, time, row FROM frames WHERE row > ? ORDER BY row LIMIT 1"
            found = database.execute(query, [row]).fetchone()
        return Arrival(*found) if found else None

    def drop(self, arrival: Arrival) -> None:
        with self._database.transaction() as database:
            database.execute("DELETE FROM frames WHERE row = ?", [arrival.row])

    def finish(self, arrivals: Iterable[Arrival], sender: str, number: int, digests: bytes) -> None:
        """Replace a message's frames by their digests."""
        with self._database.transaction() as database:
            database.executemany("DELETE FROM frames WHERE row = ?", [[arrival.row] for arrival in arrivals])
            insert = "INSERT INTO delivered (sender, number, digests) VALUES (?, ?, ?)"
            row = database.execute(insert, [sender, number, digests]).lastrowid
            database.execute("DELETE FROM delivered WHERE row <= ? - ?", [row, REMEMBERED])

    def delivered(self) -> list[tuple[str, int, bytes]]:
        """The sender, number and digests of the latest messages, the oldest first."""
        with self._database.transaction() as database:
            return database.execute("SELECT sender, number, digests FROM delivered ORDER BY row").fetchall()

    def close(self) -> None:
        self._database.close()
