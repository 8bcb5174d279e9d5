"""What every corpus reader returns, and where corpora are kept."""

import os
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from platformdirs import user_cache_path

from dsr.data.audio import read_audio
from dsr.errors import DsrError
from dsr.storage import fingerprint

TRANSCRIPTS = "transcripts"
"""Names the language model that is made from the training transcripts."""


class Condition(NamedTuple):
    noise: str = "clean"
    snr_db: int | None = None


@dataclass(frozen=True)
class Utterance:
    id: str
    words: tuple[str, ...]
    speaker: str
    read: Callable[[int], np.ndarray]
    """Gives the samples at a sample rate, the same on every call."""
    condition: Condition = field(default_factory=Condition)
    original: str = ""
    """The ID that the noisy versions of one recording share. Their errors are not independent."""
    subset: str = ""
    """A part of the test sets that is also reported by itself."""

    @classmethod
    def from_file(cls, id: str, words: Iterable[str], speaker: str, path: Path) -> "Utterance":
        return cls(id, tuple(words), speaker, partial(read_audio, path))


@dataclass(frozen=True)
class Corpus:
    name: str
    train: list[Utterance]
    dev: list[Utterance]
    tests: dict[str, list[Utterance]]
    files: list[Path]
    """All that the audio comes from. The stage cache watches them."""
    headline: dict[str, float] = field(default_factory=lambda: {"test": 1.0})
    """Each test set's weight in the headline WER."""
    lexicon: Path | None = None
    language_model: Path | str | None = None
    """An ARPA file, or `TRANSCRIPTS`."""
    redraw: Callable[[int], list[Utterance]] | None = None
    """Gives another training set for each positive number, if the corpus mixes its own."""
    notes: tuple[str, ...] = ()
    """What a reader of the results must know."""

    def fingerprint(self) -> str:
        files = [(str(path.resolve()), (stat := path.stat()).st_size, stat.st_mtime_ns) for path in self.files]
        transcripts = [[(utterance.id, utterance.words) for utterance in part] for part in (self.train, self.dev)]
        # A reader that is edited to mix or cut its audio otherwise shows in any utterance.
        return fingerprint([files, transcripts, [(self.dev[-1].read(8000) * 64).round().astype(np.int16)]])


def data_folder() -> Path:
    return Path(os.environ.get("DSR_DATA") or user_cache_path("dsr") / "data").expanduser()


def locate(name: str, root: Path | None, marker: str, remedy: str) -> Path:
    """The folder of a corpus: `root` if given, else `name` in the data folder. It must hold `marker`."""
    folder = root or data_folder() / name
    if not (folder / marker).exists():
        raise DsrError(f"{folder}: the {name} corpus is not there (no {marker}); {remedy}")
    return folder


def seeded(*keys: object) -> np.random.Generator:
    """A generator that depends on the keys alone, so that what is drawn does not depend on the order of use."""
    return np.random.default_rng([zlib.crc32(str(key).encode()) for key in keys])


def hold_out(utterances: list[Utterance], count: int) -> tuple[list[Utterance], list[Utterance]]:
    """The rest, and about `count` utterances: whole speakers if there are enough of them."""
    by_speaker = len({utterance.speaker for utterance in utterances}) >= 5
    groups: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        groups.setdefault(utterance.speaker if by_speaker else utterance.id, []).append(utterance)
    held: list[Utterance] = []
    for name in sorted(groups, key=lambda name: seeded("hold out", name).random())[:-1]:
        if len(held) < count:
            held += groups.pop(name)
    return [utterance for group in groups.values() for utterance in group], held
