"""What every corpus reader returns, and where corpora are kept."""

import os
import re
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from platformdirs import user_cache_path

from dsr.data.audio import read_audio
from dsr.data.normalise import Lookup, spoken_words
from dsr.errors import DsrError
from dsr.storage import fingerprint

TRANSCRIPTS = "transcripts"
"""Names the language model that is made from the training transcripts."""

_MIN_SPEAKERS_TO_HOLD_OUT = 5
_PLAIN_TEXT = re.compile(r"[A-Za-z' ]*")


class Condition(NamedTuple):
    """The noise or room that an utterance is heard in."""

    noise: str = "clean"
    snr_db: int | None = None


@dataclass(frozen=True)
class Utterance:
    """A transcript, and the way to its audio."""

    id: str
    words: tuple[str, ...]
    speaker: str
    read: Callable[[int], np.ndarray]
    """Gives the samples (sample,) at a sample rate, the same on every call."""
    condition: Condition = field(default_factory=Condition)
    original: str = ""
    """The ID that the noisy versions of one recording share. Their errors are not independent."""
    subset: str = ""
    """A part of the test sets that is also reported by itself."""
    text: str = ""
    """The transcript before text normalisation, if the corpus has one."""
    language: str | None = None
    """The ISO 639 code, if it is known. Numbers are spelled in it."""

    @classmethod
    def from_file(cls, id: str, words: Iterable[str], speaker: str, path: Path) -> "Utterance":
        return cls(id, tuple(words), speaker, partial(read_audio, path))

    @property
    def written(self) -> str:
        """The transcript as it is written, with its case, punctuation and digits."""
        return self.text or " ".join(self.words)

    def respelled(self, find: Lookup | None) -> "Utterance":
        """Normalise the text for the lexicon that `find` looks in."""
        if _PLAIN_TEXT.fullmatch(self.text):
            return self
        return replace(self, words=tuple(spoken_words(self.text, self.language, find)))


@dataclass(frozen=True)
class Corpus:
    """Training, development and test sets."""

    name: str
    train: list[Utterance]
    dev: list[Utterance]
    tests: dict[str, list[Utterance]]
    files: list[Path]
    """All that the audio comes from. The cache watches them."""
    headline: dict[str, float] = field(default_factory=lambda: {"test": 1.0})
    """Each test set's weight in the weighted average WER."""
    lexicon: Path | None = None
    language_model: Path | str | None = None
    """An ARPA file, or `TRANSCRIPTS`."""
    remix: Callable[[int], list[Utterance]] | None = None
    """Dynamic mixing: gives another training set for each positive number."""
    notes: tuple[str, ...] = ()
    """What a reader of the results must know."""

    def with_training_set(self, utterances: list[Utterance]) -> "Corpus":
        """Return the corpus with just these to train on, and no dynamic mixing."""
        return replace(self, train=utterances, remix=None)

    def respelled(self, find: Lookup | None = None) -> "Corpus":
        """Normalise all texts for a lexicon: what `find` knows stays whole, and the rest is read as it is spoken."""
        return replace(
            self,
            train=[utterance.respelled(find) for utterance in self.train],
            dev=[utterance.respelled(find) for utterance in self.dev],
            tests={name: [utterance.respelled(find) for utterance in test] for name, test in self.tests.items()},
        )

    def fingerprint(self) -> str:
        """Changes with the audio files and with the training and development transcripts."""
        files = [_version(path) for path in self.files]
        transcripts = [[(utterance.id, utterance.words) for utterance in split] for split in (self.train, self.dev)]
        # A reader that is edited to mix or cut its audio otherwise shows in any utterance.
        probe = (self.dev[-1].read(8000) * 64).round().astype(np.int16)
        return fingerprint([files, transcripts, [probe]])


def data_folder() -> Path:
    """Where corpora are looked up and downloaded to."""
    return Path(os.environ.get("DSR_DATA") or user_cache_path("dsr") / "data").expanduser()


def locate(name: str, root: Path | None, marker: str, remedy: str) -> Path:
    """The folder of a corpus: `root` if given, else `name` in the data folder. It must hold `marker`."""
    folder = root or data_folder() / name
    if not (folder / marker).exists():
        raise DsrError(f"{folder}: the {name} corpus is not there (no {marker}); {remedy}")
    return folder


def seeded(*keys: object) -> np.random.Generator:
    """A generator that depends on the keys alone, so that what is drawn does not depend on the order of use."""
    return np.random.default_rng([zlib.crc32(str(key).encode(errors="surrogateescape")) for key in keys])


def hold_out(utterances: list[Utterance], count: int) -> tuple[list[Utterance], list[Utterance]]:
    """The rest, and about `count` utterances: whole speakers if there are enough of them."""
    by_speaker = len({utterance.speaker for utterance in utterances}) >= _MIN_SPEAKERS_TO_HOLD_OUT
    groups: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        groups.setdefault(utterance.speaker if by_speaker else utterance.id, []).append(utterance)
    shuffled = sorted(groups, key=lambda name: seeded("hold out", name).random())
    held: list[Utterance] = []
    for name in shuffled[:-1]:
        if len(held) < count:
            held += groups.pop(name)
    rest = [utterance for group in groups.values() for utterance in group]
    return rest, held


def _version(path: Path) -> tuple[str, int, int]:
    stat = path.stat()
    return str(path.resolve()), stat.st_size, stat.st_mtime_ns
