"""The reader that works out what it is given: `corpus=PATH`."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from dsr.console import log
from dsr.data.audio import Channel, RawFormat
from dsr.data.corpora.entries import Manifest, ReadOptions
from dsr.data.corpora.layouts import Source, find_sources
from dsr.data.corpora.splits import SPLITS, Split, from_splits, given_splits
from dsr.data.corpus import TRANSCRIPTS, Corpus, Utterance
from dsr.errors import DsrError

_STAND_INS = {"train": ("train",), "dev": ("dev",), "test": ("test", "dev")}
"""The splits of a path that serve as each set, in order of preference."""


def auto(
    path: Path | None = None,
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    audio: Path | None = None,
    encoding: str | None = None,
    raw: str | int | None = None,
    channel: Channel = None,
    language: str | None = "auto",
    skip_columns: tuple[str, ...] = (),
    skip_bad: bool = False,
    run_commands: bool = False,
) -> Corpus:
    """The corpus at `path`. `train`, `dev` and `test` each take that split of another path, or all if it has none."""
    given = given_splits(train, dev, test)
    if not (path or given):
        raise DsrError("corpus=auto: no path given; write corpus=PATH, or add corpus.train=PATH or corpus.test=PATH")
    raw_format = RawFormat.parse(raw) if raw else None
    options = ReadOptions(audio, encoding, raw_format, channel, language, tuple(skip_columns), run_commands)
    manifests = manifests_by_split(path, options) if path else {}
    for name, place in given.items():
        manifests[name] = _manifests_for(name, place, options)
    splits = {name: Split.of(manifests[name], language) for name in SPLITS if name in manifests}
    named = (path or next(iter(given.values()))).expanduser().resolve()
    corpus = from_splits(named.name, splits, path if path and path.is_dir() else None, skip_bad)
    return replace(corpus, language_model=corpus.language_model or TRANSCRIPTS)


def csv(
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    audio: Path | None = None,
    encoding: str | None = None,
    raw: str | int | None = None,
    channel: Channel = None,
    language: str | None = "auto",
    skip_columns: tuple[str, ...] = (),
) -> Corpus:
    """Read a list for each split as `auto` does, but whole, whatever a column says of splits."""
    if not (train or dev or test):
        raise DsrError("corpus=csv: no file given; add corpus.train=FILE, or corpus.test=FILE to evaluate")
    skipped = (*skip_columns, "split", "set", "subset", "partition")
    return replace(auto(None, train, dev, test, audio, encoding, raw, channel, language, skipped), name="csv")


def read_utterances(
    path: str | Path, language: str | None = "auto", options: ReadOptions | None = None
) -> list[Utterance]:
    """Read all utterances under a path. No audio is opened, and bad entries are left out with a warning."""
    manifests = _read(find_sources(Path(path), options or ReadOptions(), every_split=True))
    split = Split.of(manifests, language, open_audio=False)
    for note in split.notes:
        log.warning("%s", note)
    problems = list(split.problems.messages)
    if problems:
        log.warning("%s: %d entries are left out. The first: %s", path, len(problems), problems[0])
    return split.utterances


def manifests_by_split(path: Path, options: ReadOptions) -> dict[str, list[Manifest]]:
    """What is in no split is for training."""
    manifests = _read(find_sources(path, options))
    by_split = {name: _only(manifests, name) for name in SPLITS}
    found = {name: parts for name, parts in by_split.items() if parts}
    # The problems of a list with no usable row must still be told.
    first = found.setdefault(next(iter(found), "train"), [])
    first += [manifest for manifest in manifests if not manifest.entries]
    return found


def _manifests_for(name: str, path: Path, options: ReadOptions) -> list[Manifest]:
    sources = find_sources(path, options)
    for split in _STAND_INS[name]:
        of_split = [source for source in sources if source.split == split]
        if of_split:
            return _read(of_split)
    manifests = _read(sources)
    for split in _STAND_INS[name]:
        of_column = _only(manifests, split)
        if of_column:
            return of_column
    present = sorted({entry.split or "train" for manifest in manifests for entry in manifest.entries})
    if len(present) > 1:
        raise DsrError(f"{path}: it has {' and '.join(present)} splits, but none for {name}; name one of its own paths")
    return manifests


def _read(sources: list[Source]) -> list[Manifest]:
    """Each entry gets its source's split. Lists that use the same IDs get their paths before them."""
    manifests = [source.read() for source in sources]
    lists_with = Counter(entry.id for manifest in manifests for entry in manifest.entries)
    for source, manifest in zip(sources, manifests, strict=True):
        clashes = any(lists_with[entry.id] > 1 for entry in manifest.entries) and len(manifests) > 1
        prefix = "_".join(f"{source.path.parent.name}/{source.path.name}/".split()) if clashes else ""
        manifest.entries = [
            replace(entry, id=prefix + entry.id, split=entry.split or source.split) for entry in manifest.entries
        ]
        if source.skipped:
            manifest.details.append(f"passed over {', '.join(source.skipped)}")
    return manifests


def _only(manifests: list[Manifest], split: str) -> list[Manifest]:
    parts = [
        replace(manifest, entries=[entry for entry in manifest.entries if (entry.split or "train") == split])
        for manifest in manifests
    ]
    return [part for part in parts if part.entries]
