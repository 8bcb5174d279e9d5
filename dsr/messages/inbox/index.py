"""The messages in an archive's folder, kept up to date and searchable."""

import json
import os
import time
import unicodedata
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from threading import Lock
from typing import Any

from dsr.data.text import read_text
from dsr.errors import DsrError

_VERSION = 1
_MAX_RECORD_BYTES = 1 << 22
_COARSEST_CLOCK_SECONDS = 2  # of a file system: so soon after one change, the next may leave the folder's time as it is
_RESCAN_SECONDS = 10  # a file that is written in place does not change its folder's time at all

Record = dict[str, Any]
"""A gateway's result, as its JSON has it."""


@dataclass(frozen=True)
class _Entry:
    """What is held in memory of one message."""

    id: str
    order: tuple[float, int]
    searchable: str
    replaces: str | None


@dataclass(frozen=True)
class Listing:
    ids: list[str]
    """Of the messages that match, the newest first."""
    unreadable: list[str]
    """The names of the files that are no messages of this version."""
    revision: int
    """It changes whenever a file does."""


class Index:
    """Reads each file once, and again when it changes. Any thread may call its methods."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise DsrError(f"{folder}: no such folder; give the one that `dsr gateway --archive` writes to")
        self.folder = folder
        self._lock = Lock()
        self._files: dict[str, tuple[tuple[int, int], _Entry | None]] = {}
        self._newest_first: list[_Entry] = []
        self._unreadable: list[str] = []
        self._revision = time.time_ns() // 1000  # so that a page notices a restart
        self._scanned_at = 0.0

    def search(self, query: str = "") -> Listing:
        """Find the messages that hold every word of `query`, whatever the case and accents, without those replaced."""
        terms = _folded(query).split()
        with self._lock:
            self._refresh()
            found = [entry.id for entry in self._newest_first if all(term in entry.searchable for term in terms)]
            return Listing(found, self._unreadable, self._revision)

    def read(self, message_id: str) -> Record | None:
        """Read a message that a search has listed. Returns None for any other ID, and if its file is gone."""
        return self._load(message_id) if message_id in self._files else None

    def _refresh(self) -> None:
        now = time.time()
        is_unchanged = self.folder.stat().st_mtime < self._scanned_at - _COARSEST_CLOCK_SECONDS
        if is_unchanged and 0 <= now - self._scanned_at < _RESCAN_SECONDS:
            return
        self._scanned_at = now
        files = {}
        with os.scandir(self.folder) as listing:
            for file in listing:
                if file.name.endswith(".json") and not file.name.startswith(".") and (stamp := _stamp_of(file)):
                    message_id = file.name.removesuffix(".json")
                    known = self._files.get(message_id)
                    files[message_id] = (
                        known if known and known[0] == stamp else (stamp, self._entry(message_id, stamp))
                    )
        if files == self._files:
            return
        entries = [entry for _, entry in files.values() if entry]
        replaced = {entry.replaces for entry in entries if entry.replaces != entry.id}
        current = [entry for entry in entries if entry.id not in replaced]
        self._newest_first = sorted(current, key=lambda entry: entry.order, reverse=True)
        self._unreadable = sorted(f"{message_id}.json" for message_id, (_, entry) in files.items() if not entry)
        self._files = files
        self._revision += 1

    def _entry(self, message_id: str, stamp: tuple[int, int]) -> _Entry | None:
        record = self._load(message_id)
        if record is None:
            return None
        try:
            came = datetime.fromisoformat((record.get("received") or record["time"]).replace("Z", "+00:00")).timestamp()
            nearly = [speech["nearest"] for speech in record.get("unmatched", ())]
            texts = " ".join([record["text"], record.get("sender", ""), *record.get("tags", ()), *nearly])
        except (KeyError, TypeError, ValueError, AttributeError):
            return None
        return _Entry(message_id, (came, stamp[0]), _folded(texts), str(record.get("replaces", "")) or None)

    def _load(self, message_id: str) -> Record | None:
        try:
            record = json.loads(read_text(self.folder / f"{message_id}.json", max_bytes=_MAX_RECORD_BYTES))
            json.dumps(record, allow_nan=False)  # a browser could not read the whole list
        except (DsrError, OSError, ValueError, RecursionError):
            return None
        return record if isinstance(record, dict) and record.get("version", _VERSION) == _VERSION else None


def _stamp_of(file: os.DirEntry[str]) -> tuple[int, int] | None:
    try:
        return (file.stat().st_mtime_ns, file.stat().st_size) if file.is_file() else None
    except OSError:  # it has just been removed
        return None


def _folded(text: str) -> str:
    """Remove the differences of case and accent.

    >>> _folded("Größe CAFÉ")
    'grosse cafe'
    """
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )
