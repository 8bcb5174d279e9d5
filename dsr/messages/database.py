"""Small SQLite files that survive a kill or a power cut."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Lock

from dsr.errors import DsrError

_BUSY_SECONDS = 2


@dataclass(frozen=True)
class Schema:
    name: str
    application_id: int
    statements: tuple[str, ...]
    """They make a new file's tables."""
    migrations: tuple[Callable[[sqlite3.Connection], object], ...]
    """The first takes a file from version 1 to 2, and so on."""

    @property
    def version(self) -> int:
        return len(self.migrations) + 1


class Database:
    """An open file, brought up to date. With no path it is temporary. An `exclusive` one locks other processes out."""

    def __init__(self, path: Path | None, schema: Schema, exclusive: bool) -> None:
        self._name = f"{path or 'the temporary ' + schema.name}"
        self._lock = Lock()
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
        with self._explained():
            self._connection = sqlite3.connect(path or "", _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            with self._explained():
                self._connection.execute("PRAGMA synchronous = FULL")
                self._connection.execute("PRAGMA secure_delete = ON")
                self._connection.execute("PRAGMA journal_mode = TRUNCATE")  # or the journal keeps what was deleted
                if exclusive:
                    self._connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._prepare(schema)
        except DsrError:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Run a block whose changes all reach the disk, or none. Any thread may call this."""
        with self._lock, self._explained(), self._connection as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield connection

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _prepare(self, schema: Schema) -> None:
        with self.transaction() as database:
            if not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                for statement in schema.statements:
                    database.execute(statement)
                database.execute(f"PRAGMA application_id = {schema.application_id}")
                database.execute(f"PRAGMA user_version = {schema.version}")
            if database.execute("PRAGMA application_id").fetchone()[0] != schema.application_id:
                raise DsrError(f"{self._name}: not a {schema.name}; name another file")
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version > schema.version:
                raise DsrError(f"{self._name}: version {version}, but this dsr reads {schema.version}; upgrade dsr")
            for migrate in schema.migrations[version - 1 :]:
                migrate(database)
                database.execute(f"PRAGMA user_version = {schema.version}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if "locked" in str(error):
                raise DsrError(f"{self._name}: another dsr is using it; stop that one, or name another file") from None
            raise DsrError(f"{self._name}: {error}; check the file and its disk") from None
