"""What a reader finds in a corpus's files, before the audio is opened."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from dsr.data.audio import Channel, RawFormat, Recording
from dsr.data.text import Line
from dsr.errors import Problems

_SPLIT_WORDS = {
    "test": ("test", "tests", "testing", "eval", "evaluation", "tst"),
    "dev": ("dev", "devel", "development", "val", "valid", "validation"),
    "train": ("train", "training"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a corpus. configs/corpus/auto.yaml explains them."""

    audio: Path | None = None
    encoding: str | None = None
    raw: RawFormat | None = None
    channel: Channel = None
    language: str | None = "auto"
    skip_columns: tuple[str, ...] = ()
    run_commands: bool = False

    def recording(self, path: Path, channel: Channel = None) -> Recording:
        return Recording(path, self.raw, channel=self.channel if channel is None else channel)


@dataclass(frozen=True, slots=True)
class Entry:
    """One utterance, as a manifest states it."""

    line: Line
    """For errors."""
    id: str
    text: str
    speaker: str
    recording: Recording
    start: float = 0.0
    end: float | None = None
    split: str | None = None
    language: str | None = None


@dataclass
class Manifest:
    """The entries of one list or folder."""

    path: Path
    layout: str
    is_normalised: bool = False
    """Whether the words are already as a lexicon has them, so that they are taken as they are written."""
    entries: list[Entry] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    """What was used, and what was skipped."""
    warnings: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    files: list[Path] = field(default_factory=list)
    """Those that decide an utterance's audio, but for the recordings."""

    def describe(self) -> str:
        count = f"{len(self.entries):,} utterance{'' if len(self.entries) == 1 else 's'}"
        return "; ".join([f"{self.path}: {self.layout}, {count}", *self.details])


def split_named(name: str) -> str | None:
    """The split that a file, folder or cell is named after.

    >>> [split_named(name) for name in ("train-clean-100", "cv-valid-train.csv", "eval92", "validated.tsv")]
    ['train', 'train', 'test', None]
    """
    words = set(re.findall(r"[a-z]+", name.lower()))
    splits = [split for split, names in _SPLIT_WORDS.items() if words.intersection(names)]
    if splits == ["dev", "train"] and "valid" in words:  # the first Common Voice calls checked clips valid
        return "train"
    return splits[0] if splits else None


def check_span(line: Line, start: float, end: float | None) -> None:
    if not 0 <= start < float("inf") or (end is not None and not start < end < float("inf")):
        raise line.error(f"a segment cannot run from {start} s to {end} s; correct the times")


def parse_channel(text: str) -> int | None:
    """A number from 0, or a side of a call as NIST and Kaldi write it."""
    named = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}
    return int(text) if re.fullmatch(r"\d{1,3}", text) else named.get(text.lower())
