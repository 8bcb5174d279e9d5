"""The stage cache: each result is stored under a hash of all that went into it."""

import inspect
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from filelock import FileLock, Timeout

from dsr import storage
from dsr.console import log
from dsr.stage import Stage
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.core.ragged import Ragged

Split = Literal["train", "dev"]
SPLITS: tuple[Split, ...] = ("train", "dev")

_REVISION = 1  # raise it when a stage gives another result for the same inputs


@dataclass(frozen=True)
class FeatureArchive:
    """Something for every frame of the training and development sets."""

    key: str
    train: Ragged
    dev: Ragged
    frame_ms: float

    def __getitem__(self, split: Split) -> Ragged:
        return self.train if split == "train" else self.dev

    def first_hours(self, hours: float | None) -> int:
        """How many training utterances it takes to fill that time; all of them for None."""
        frames = np.inf if hours is None else hours * 3_600_000 / self.frame_ms
        return min(len(self.train), int(np.searchsorted(self.train.offsets, frames)))


def identity(part: Stage | type) -> list[Any]:
    """What the cache knows a stage or a class by. Its source is included, so that editing it reruns it."""
    source = Path(inspect.getfile(part if isinstance(part, type) else type(part))).read_text(encoding="utf-8")
    return [storage.fingerprint(source), *([] if isinstance(part, type) else [part.kind, part.options])]


class Cache:
    """Runs may share it: one that needs an entry that another is making waits for it."""

    def __init__(self, root: Path, team: ProcessGroup = SINGLE_PROCESS) -> None:
        self.root, self.team = root, team
        self.stages: dict[str, dict[str, Any]] = {}
        """For each stage of this run, how long it took when it was computed, and whether it was reused."""

    def key(self, name: str, inputs: Any) -> str:
        return f"{name.replace(' ', '-')}-{storage.fingerprint([version('dsr'), _REVISION, inputs])[:16]}"

    def resume_file(self, key: str) -> Path:
        """Where a stage may keep its progress. It is removed once the entry is stored."""
        return self.root / f"{key}.resume"

    def tree(
        self, name: str, inputs: Any, make: Callable[[], storage.Tree], together: bool = False
    ) -> tuple[str, storage.Tree]:
        """The key, for later stages to name as an input, and the result. The leader makes it, or all do `together`."""
        folder = self._entry(
            name,
            inputs,
            lambda draft: storage.save_file(draft / "result", make(), "cache", 1),
            make if together else None,
        )
        return folder.name, storage.load_file(folder / "result", "cache", 1)

    def frames(
        self, name: str, inputs: Any, frame_ms: float, make: Callable[[Split], Iterable[np.ndarray]]
    ) -> FeatureArchive:
        def write(draft: Path) -> None:
            for split in SPLITS:
                Ragged.write(draft / split, make(split))

        folder = self._entry(name, inputs, write)
        return FeatureArchive(folder.name, Ragged(folder / "train"), Ragged(folder / "dev"), frame_ms)

    def _entry(
        self, name: str, inputs: Any, write: Callable[[Path], None], assist: Callable[[], object] | None = None
    ) -> Path:
        leads, folder = not self.team.rank, self.root / self.team.gathered(self.key(name, inputs))[0]
        with self._locked(folder, name) if leads and not folder.is_dir() else nullcontext():
            cached = self.team.gathered(folder.is_dir())[0]
            if not cached and leads:
                self._store(folder, write)
            elif not cached and assist:
                assist()
        self.team.gathered(None)
        seconds = float(storage.existing_file(folder / "seconds").read_text())
        self.stages[name] = {"seconds": seconds, "cached": cached}
        log.info("%s: %s", name, "from the cache" if cached else f"done in {seconds:.0f} s")
        return folder

    @contextmanager
    def _locked(self, folder: Path, name: str) -> Iterator[None]:
        """The system frees the lock of a process that is killed."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.root / "locks" / folder.name)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info("%s: waiting for another run that is making it", name)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _store(self, folder: Path, write: Callable[[Path], None]) -> None:
        draft, start = folder.with_name(f".{folder.name}.partial"), time.monotonic()
        shutil.rmtree(draft, ignore_errors=True)  # of a run that was killed
        try:
            draft.mkdir()
            write(draft)
            (draft / "seconds").write_text(f"{time.monotonic() - start:.1f}")
            draft.rename(folder)
        except OSError as error:
            error.filename = error.filename or str(self.root)
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        self.resume_file(folder.name).unlink(missing_ok=True)
