"""The stage cache: each result is stored under a hash of all that went into it."""

import errno
import inspect
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from dsr import storage
from dsr.console import log
from dsr.stage import Stage
from dsr.training.ragged import Ragged

Split = Literal["train", "dev"]
SPLITS: tuple[Split, ...] = ("train", "dev")

_REVISION = 1  # raise it when a stage gives another result for the same inputs


@dataclass(frozen=True)
class Frames:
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
    def __init__(self, root: Path) -> None:
        self.root = root
        self.stages: dict[str, dict[str, Any]] = {}
        """For each stage of this run, how long it took when it was computed, and whether it was reused."""

    def key(self, name: str, inputs: Any) -> str:
        return f"{name.replace(' ', '-')}-{storage.fingerprint([version('dsr'), _REVISION, inputs])[:16]}"

    def tree(self, name: str, inputs: Any, make: Callable[[], storage.Tree]) -> tuple[str, storage.Tree]:
        """The key, for later stages to name as an input, and the result."""
        folder = self._entry(name, inputs, lambda draft: storage.save_file(draft / "result", make(), "cache", 1))
        return folder.name, storage.load_file(folder / "result", "cache", 1)

    def frames(self, name: str, inputs: Any, frame_ms: float, make: Callable[[Split], Iterable[np.ndarray]]) -> Frames:
        def write(draft: Path) -> None:
            for split in SPLITS:
                Ragged.write(draft / split, make(split))

        folder = self._entry(name, inputs, write)
        return Frames(folder.name, Ragged(folder / "train"), Ragged(folder / "dev"), frame_ms)

    def _entry(self, name: str, inputs: Any, write: Callable[[Path], None]) -> Path:
        folder = self.root / self.key(name, inputs)
        cached = folder.is_dir()
        if not cached:
            self.root.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=self.root, prefix=".partial-") as scratch:
                draft, start = Path(scratch) / "entry", time.monotonic()
                draft.mkdir()
                write(draft)
                (draft / "seconds").write_text(f"{time.monotonic() - start:.1f}")
                try:
                    draft.rename(folder)
                except OSError as error:  # another run may have got there first, and may be reading its entry
                    if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                        raise
        seconds = float((folder / "seconds").read_text())
        self.stages[name] = {"seconds": seconds, "cached": cached}
        log.info("%s: %s", name, "from the cache" if cached else f"done in {seconds:.0f} s")
        return folder
