"""The cache's folder: its entries, their locks, which of them are in use, and pruning. It needs no torch."""

import re
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_cache_path

_KEY = r"(?P<key>(?P<step>.+)-[0-9a-f]{16})"
_DRAFT = re.compile(rf"\.{_KEY}\.partial")
_CHECKPOINT = re.compile(rf"{_KEY}\.resume")
_RESULT = re.compile(_KEY)
SECONDS_FILE = "seconds"


def default_cache_folder() -> Path:
    return user_cache_path("dsr") / "stages"


@dataclass(frozen=True)
class Entry:
    """A step's result, or what an unfinished step has left: its draft or its checkpoint."""

    path: Path
    key: str
    step: str
    size: int
    last_used: float


@dataclass(frozen=True)
class CacheFolder:
    root: Path

    def result(self, key: str) -> Path:
        return self.root / key

    def draft(self, key: str) -> Path:
        return self.root / f".{key}.partial"

    def checkpoint(self, key: str) -> Path:
        return self.root / f"{key}.resume"

    def lock(self, key: str) -> BaseFileLock:
        """Held while an entry is looked up, made or removed. The system frees the lock of a process that is killed."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / key)

    def entries(self) -> list[Entry]:
        """The one that was used longest ago comes first. Other files in the folder are not among them."""
        entries = []
        for path in self.root.iterdir() if self.root.is_dir() else ():
            match = _DRAFT.fullmatch(path.name) or _CHECKPOINT.fullmatch(path.name)
            with suppress(FileNotFoundError):  # a run has just finished that draft
                if not match and path.is_dir() and (path / SECONDS_FILE).is_file():
                    match = _RESULT.fullmatch(path.name)
                if match and not path.is_symlink():
                    entries.append(Entry(path, match["key"], match["step"], _size(path), path.stat().st_mtime))
        return sorted(entries, key=lambda entry: entry.last_used)

    def keys_in_use(self) -> set[str]:
        """Collect the keys that the running trainings have read or made."""
        keys: set[str] = set()
        for lease in self.root.glob("leases/*.keys"):
            lock = FileLock(lease.with_suffix(".lock"))
            try:
                lock.acquire(timeout=0)
            except Timeout:
                with suppress(FileNotFoundError):
                    keys.update(lease.read_text(encoding="utf-8").splitlines())
            else:  # its run was killed
                _end_lease(lease, lock)
        return keys

    def remove(self, entry: Entry) -> bool:
        """Whether it was removed: one that a running training uses or is making stays."""
        try:
            with self.lock(entry.key).acquire(timeout=0):
                if entry.key in self.keys_in_use() or not entry.path.exists():
                    return False
                if entry.path.is_file():
                    entry.path.unlink()
                    return True
                draft = self.draft(entry.key)
                if entry.path != draft:  # so that a removal that is cut short leaves no half of a result
                    shutil.rmtree(draft, ignore_errors=True)
                    entry.path.rename(draft)
                shutil.rmtree(draft)
                return True
        except Timeout:
            return False


class Lease:
    """The list of entries that a running training uses. Pruning spares them for as long as its lock is held."""

    def __init__(self, folder: CacheFolder) -> None:
        self._path = folder.root / "leases" / f"{uuid.uuid4().hex}.keys"
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(self._path.with_suffix(".lock"))
        self._lock.acquire()

    def add(self, key: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(f"{key}\n")

    def end(self) -> None:
        _end_lease(self._path, self._lock)


def _end_lease(path: Path, lock: BaseFileLock) -> None:
    path.unlink(missing_ok=True)
    lock.release()
    path.with_suffix(".lock").unlink(missing_ok=True)


def _size(path: Path) -> int:
    files = path.iterdir() if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files)
