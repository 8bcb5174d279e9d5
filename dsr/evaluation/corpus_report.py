"""Counts what a corpus holds, and listens to all of it for problems."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from dsr.console import track
from dsr.data.audio import Recording, opened
from dsr.data.corpora.auto import manifests_by_split
from dsr.data.corpora.entries import ReadOptions
from dsr.data.corpora.splits import Split, lexicon_in
from dsr.data.corpus import Utterance
from dsr.errors import DsrError
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.default import default_lexicon

_MAX_WORDS_A_SECOND = 10  # quick speech has five


@dataclass(frozen=True)
class SplitSummary:
    utterances: int
    hours: float
    speakers: int | None
    """None if the corpus names none."""
    words: int
    distinct_words: int


@dataclass
class CorpusReport:
    """`problems` stop a training, and `warnings` do not."""

    layouts: list[str] = field(default_factory=list)
    splits: dict[str, SplitSummary] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unknown_words: list[str] = field(default_factory=list)
    """Those that the lexicon lacks, the commonest first."""


def check_corpus(path: Path, options: ReadOptions, lexicon: Path | None = None) -> CorpusReport:
    """Read a corpus as training would, and decode all its audio. `lexicon` takes the place of its own."""
    report = CorpusReport()
    splits = {}
    for name, manifests in manifests_by_split(path, options).items():
        split = Split.of(manifests, options.language, announce=False)
        report.layouts += [manifest.describe() for manifest in manifests]
        report.problems += split.problems.messages
        report.warnings += split.notes
        if name != "test":
            report.problems += split.too_long.values()
        report.splits[name] = _summary(split.utterances, _decode_all(split, report))
        splits[name] = split
    report.warnings += _overlaps(splits)
    if not any(split.utterances for split in splits.values()) and not report.problems:
        report.problems.append(f"{path}: it has no utterances; check the path, or add some")
    report.problems = list(dict.fromkeys(report.problems))
    report.warnings = list(dict.fromkeys(report.warnings))
    trained_on = [split for name, split in splits.items() if name != "test"] or splits.values()
    utterances = [utterance for split in trained_on for utterance in split.utterances]
    report.unknown_words = _unknown_words(utterances, lexicon or lexicon_in(path))
    return report


def _unknown_words(utterances: list[Utterance], lexicon_file: Path | None) -> list[str]:
    given = Lexicon.from_file(lexicon_file) if lexicon_file else None
    find = given.find if given else None
    words = Counter(word for utterance in utterances for word in utterance.respelled(find).words)
    if not words:
        return []
    lexicon = given or default_lexicon(words, "auto")
    return [word for word, _ in words.most_common() if not lexicon.find(word)]


def _summary(utterances: list[Utterance], seconds: float) -> SplitSummary:
    words = Counter(word for utterance in utterances for word in utterance.words)
    are_named = any(utterance.speaker != utterance.id for utterance in utterances)
    speakers = len({utterance.speaker for utterance in utterances}) if are_named else None
    return SplitSummary(len(utterances), seconds / 3600, speakers, words.total(), len(words))


def _decode_all(split: Split, report: CorpusReport) -> float:
    """The seconds of all utterances. Each recording is decoded once, to its end."""
    total = 0.0
    pairs = sorted(zip(split.entries, split.utterances, strict=True), key=lambda pair: repr(pair[0].recording))
    for recording, segments in groupby(track(pairs, "decoding the audio"), key=lambda pair: pair[0].recording):
        try:
            length = _decode(recording, report)
        except (DsrError, OSError) as error:
            report.problems.append(str(error))
            continue
        for entry, utterance in segments:
            seconds = max(0.0, min(entry.end or length, length) - entry.start)
            total += seconds
            if len(utterance.words) > _MAX_WORDS_A_SECOND * seconds:
                cause = f"{entry.id} has {len(utterance.words)} words in {seconds:.2f} s; is its audio cut short?"
                report.warnings.append(str(entry.line.error(cause)))
    return total


def _decode(recording: Recording, report: CorpusReport) -> float:
    """Its true length in seconds."""
    count = 0
    is_silent = True
    with opened(recording) as file:
        for block in file.blocks():
            count += len(block)
            is_silent = is_silent and not np.any(block)
    if is_silent:
        report.warnings.append(f"{recording}: it holds only silence.")
    return count / file.sample_rate


def _overlaps(splits: dict[str, Split]) -> list[str]:
    """What the test set shares with the training set flatters the WER."""
    if "train" not in splits or "test" not in splits:
        return []
    train = splits["train"].entries
    test = splits["test"].entries
    audio = {(entry.recording, entry.start) for entry in train} & {(entry.recording, entry.start) for entry in test}
    speakers = {entry.speaker for entry in train if entry.speaker != entry.id} & {entry.speaker for entry in test}
    if audio:
        return [f"{len(audio)} test utterances are training utterances too."]
    if speakers:
        return [f"{len(speakers)} test speakers, such as {min(speakers)}, are training speakers too."]
    return []
