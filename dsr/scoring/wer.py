"""Word error rates, with bootstrap intervals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from dsr.data.normalise import scoring_words

NOTHING = ""
"""Stands for the missing side of an insertion or a deletion."""
_RESAMPLES = 2000

Interval = tuple[float, float]
GroupCounts = dict[str, tuple[int, int]]
"""The errors and the reference words of each group of utterances."""


@dataclass(frozen=True)
class AlignedWords:
    """One utterance's reference and hypothesis, paired word by word at the least edit distance."""

    pairs: list[tuple[str, str]]
    group: str
    """Utterances of one group, such as the noisy versions of a recording, are resampled together."""

    @classmethod
    def compare(cls, reference: Sequence[str], hypothesis: Sequence[str], group: str = "") -> AlignedWords:
        """Align two transcripts. Letter case, punctuation and marks for noises do not count."""
        return cls.of(scoring_words(reference), scoring_words(hypothesis), group)

    @classmethod
    def of(cls, reference: Sequence[str], hypothesis: Sequence[str], group: str = "") -> AlignedWords:
        """Align words as they are, in memory that grows with their number and not with its square."""
        pairs: list[tuple[str, str]] = []
        for _, start, end, first, last in Levenshtein.opcodes(reference, hypothesis).as_list():
            pairs += zip_longest(reference[start:end], hypothesis[first:last], fillvalue=NOTHING)
        return cls(pairs, group)

    @property
    def words(self) -> int:
        """Those of the reference."""
        return sum(reference != NOTHING for reference, _ in self.pairs)

    @property
    def errors(self) -> list[tuple[str, str]]:
        return [(reference, hypothesis) for reference, hypothesis in self.pairs if reference != hypothesis]


class ErrorCounts(NamedTuple):
    substitutions: int
    deletions: int
    insertions: int


@dataclass(frozen=True)
class ErrorRate:
    """A WER in percent, the count of reference words, and the WER's 95% interval."""

    wer: float
    words: int
    interval: Interval


@dataclass(frozen=True)
class ErrorSummary(ErrorRate):
    substitutions: int
    deletions: int
    insertions: int


@dataclass(frozen=True)
class Confusion:
    reference: str = field(metadata={"key": "said"})
    hypothesis: str = field(metadata={"key": "heard"})
    count: int


def error_rate(utterances: Sequence[AlignedWords]) -> float:
    """In percent.

    >>> error_rate([AlignedWords.compare("one two three four".split(), "one Three four four".split())])
    50.0
    """
    errors = sum(len(utterance.errors) for utterance in utterances)
    words = sum(utterance.words for utterance in utterances)
    return 100 * errors / max(1, words)


def error_counts(utterances: Iterable[AlignedWords]) -> ErrorCounts:
    errors = [pair for utterance in utterances for pair in utterance.errors]
    insertions = sum(reference == NOTHING for reference, _ in errors)
    deletions = sum(hypothesis == NOTHING for _, hypothesis in errors)
    return ErrorCounts(len(errors) - insertions - deletions, deletions, insertions)


def group_counts(utterances: Iterable[AlignedWords]) -> GroupCounts:
    counts: GroupCounts = {}
    for utterance in utterances:
        errors, words = counts.get(utterance.group, (0, 0))
        counts[utterance.group] = (errors + len(utterance.errors), words + utterance.words)
    return counts


def weighted_rate(sets: Sequence[tuple[float, GroupCounts]]) -> tuple[float, Interval]:
    """The weighted sum of several sets' error rates, and its 95% bootstrap interval.

    A group is drawn in all sets at once. So one system's sets, and another's with negative weights, give a paired
    interval of their difference.
    """
    groups = list(dict.fromkeys(group for _, counts in sets for group in counts))
    table = np.array([[counts.get(group, (0, 0)) for group in groups] for _, counts in sets], float)
    errors, words = table.T  # each (group, set)
    weights = np.array([weight for weight, _ in sets])

    def rate(times_drawn: np.ndarray) -> float:
        set_rates = 100 * (times_drawn @ errors) / (times_drawn @ words).clip(min=1)
        return float(set_rates @ weights)

    rng = np.random.default_rng(0)
    resampled = []
    for _ in range(_RESAMPLES):
        drawn = rng.integers(len(groups), size=len(groups))
        resampled.append(rate(np.bincount(drawn, minlength=len(groups))))
    low, high = np.percentile(resampled, [2.5, 97.5]).round(2).tolist()
    return round(rate(np.ones(len(groups))), 2), (low, high)


def summary(utterances: Sequence[AlignedWords]) -> ErrorSummary:
    wer, interval = weighted_rate([(1.0, group_counts(utterances))])
    words = sum(utterance.words for utterance in utterances)
    return ErrorSummary(wer, words, interval, *error_counts(utterances))


def confusions(utterances: Iterable[AlignedWords], count: int) -> list[Confusion]:
    """The `count` commonest errors."""
    errors = Counter(pair for utterance in utterances for pair in utterance.errors)
    return [Confusion(reference, hypothesis, times) for (reference, hypothesis), times in errors.most_common(count)]
