"""The cache of training steps: each result is stored under a hash of the inputs and the code that made it."""

import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from filelock import Timeout

from dsr import storage
from dsr.console import log
from dsr.scoring.results import StepTime
from dsr.training.core.cache_folder import SECONDS_FILE, CacheFolder, Lease
from dsr.training.core.cache_key import cache_key
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.core.ragged import SPLITS, FeatureArchive, Ragged, Split
from dsr.training.core.source_code import read_loaded_sources

Record = TypeVar("Record")

_RESULT_VERSION = 1


@dataclass(frozen=True)
class Step:
    """A step that is being computed."""

    name: str
    key: str
    checkpoint: Path
    """Where it may keep its progress. The file is removed once the result is stored."""


class Cached(NamedTuple):
    """A step's result as it is stored, and its key, which later steps name among their inputs."""

    key: str
    stored: storage.Tree

    def read(self, record_type: type[Record]) -> Record:
        """The dataclass that the step returned."""
        return storage.from_tree(record_type, self.stored)


class Cache:
    """Runs may share it: one that needs an entry that another is making waits for it.

    `cache_key` says what `inputs` may hold. The code of `make` is always among them. It returns a dataclass or a dict.
    """

    def __init__(self, root: Path, processes: ProcessGroup = SINGLE_PROCESS) -> None:
        self.folder = CacheFolder(root)
        self.processes = processes
        self.times: dict[str, StepTime] = {}
        self._lease: Lease | None = None
        read_loaded_sources()

    def close(self) -> None:
        """Let this run's entries be pruned."""
        if self._lease:
            self._lease.end()
            self._lease = None

    def compute(self, name: str, inputs: object, make: Callable[[], object]) -> Cached:
        """A result that rank zero makes alone."""
        step = self._step(name, [inputs, make])
        folder = self._entry(step, lambda draft: _save(draft, make()))
        return _load(folder)

    def compute_on_all_ranks(self, name: str, inputs: object, make: Callable[[Step], object]) -> Cached:
        """A result that all processes make together."""
        step = self._step(name, [inputs, make])
        folder = self._entry(step, lambda draft: _save(draft, make(step)), on_other_ranks=make)
        return _load(folder)

    def archive(
        self, name: str, inputs: object, frame_ms: float, make: Callable[[Split], Iterable[np.ndarray]]
    ) -> FeatureArchive:
        """An array (frame, value) for each utterance, which stays on disk. Rank zero makes it alone."""

        def write(draft: Path) -> None:
            for split in SPLITS:
                Ragged.write(draft / split, make(split))

        folder = self._entry(self._step(name, [inputs, make]), write)
        return FeatureArchive(folder.name, Ragged(folder / "train"), Ragged(folder / "dev"), frame_ms)

    def _step(self, name: str, inputs: object) -> Step:
        read_loaded_sources()  # a user's stages are imported after the cache is opened
        key = self.processes.broadcast(cache_key(name, inputs))
        return Step(name, key, self.folder.checkpoint(key))

    def _entry(
        self, step: Step, write: Callable[[Path], None], on_other_ranks: Callable[[Step], object] | None = None
    ) -> Path:
        folder = self.folder.result(step.key)
        if self.processes.is_global_zero:
            with self._reserved(step):
                cached = self.processes.broadcast(folder.is_dir())
                if not cached:
                    self._store(step, write)
        else:
            cached = self.processes.broadcast(False)
            if on_other_ranks and not cached:
                on_other_ranks(step)
        self.processes.barrier()
        seconds = float(storage.existing_file(folder / SECONDS_FILE).read_text())
        self.times[step.name] = StepTime(seconds, cached)
        log.info("%s: %s", step.name, "from the cache" if cached else f"done in {seconds:.0f} s")
        return folder

    @contextmanager
    def _reserved(self, step: Step) -> Iterator[None]:
        """Lock the entry against other runs, and keep it from being pruned for the rest of this one."""
        folder = self.folder.result(step.key)
        if folder.is_dir() and not os.access(self.folder.root, os.W_OK):  # somebody else's cache
            yield
            return
        lock = self.folder.lock(step.key)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if not folder.is_dir():
                log.info("%s: waiting for another run that is making it", step.name)
            lock.acquire()
        try:
            self._lease = self._lease or Lease(self.folder)
            self._lease.add(step.key)
            with suppress(OSError):
                os.utime(folder)  # pruning goes by the last use
            yield
        finally:
            lock.release()

    def _store(self, step: Step, write: Callable[[Path], None]) -> None:
        start = time.monotonic()
        draft = self.folder.draft(step.key)
        shutil.rmtree(draft, ignore_errors=True)  # of a run that was killed
        try:
            draft.mkdir()
            write(draft)
            (draft / SECONDS_FILE).write_text(f"{time.monotonic() - start:.1f}")
            draft.rename(self.folder.result(step.key))
        except OSError as error:
            if error.errno and not error.filename:  # such as a full disk
                error.filename = str(self.folder.root)
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        step.checkpoint.unlink(missing_ok=True)


def _save(folder: Path, result: object) -> None:
    storage.save_file(folder / "result", result, "cache", _RESULT_VERSION)


def _load(folder: Path) -> Cached:
    return Cached(folder.name, storage.load_file(folder / "result", "cache", _RESULT_VERSION))
