"""Word error rates, with bootstrap intervals."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import kaldialign
import numpy as np

from dsr.data.text import normalised

NOTHING = ""  # stands for the missing side of an insertion or a deletion
_RESAMPLES = 2000

Tally = dict[str, tuple[int, int]]
"""The errors and the words of each group of utterances."""


@dataclass(frozen=True)
class AlignedWords:
    """One utterance's reference and hypothesis, paired word by word."""

    pairs: list[tuple[str, str]]
    group: str
    """Utterances of one group, such as the noisy versions of a recording, are resampled together."""

    @classmethod
    def compare(cls, reference: Sequence[str], hypothesis: Sequence[str], group: str = "") -> "AlignedWords":
        """Letter case and punctuation do not count."""
        plain = (list(map(normalised, words)) for words in (reference, hypothesis))
        return cls(kaldialign.align(*plain, NOTHING), group)

    @property
    def words(self) -> int:
        return sum(said != NOTHING for said, _ in self.pairs)

    @property
    def mistakes(self) -> list[tuple[str, str]]:
        return [(said, heard) for said, heard in self.pairs if said != heard]


def error_rate(utterances: Sequence[AlignedWords]) -> float:
    """In percent.

    >>> error_rate([Scored.compare("one two three four".split(), "one Three four four".split())])
    50.0
    """
    return 100 * sum(len(u.mistakes) for u in utterances) / max(1, sum(u.words for u in utterances))


def tally(utterances: Iterable[AlignedWords]) -> Tally:
    counts: Tally = {}
    for utterance in utterances:
        errors, words = counts.get(utterance.group, (0, 0))
        counts[utterance.group] = errors + len(utterance.mistakes), words + utterance.words
    return counts


def weighted_rate(sets: Sequence[tuple[float, Tally]]) -> tuple[float, list[float]]:
    """The weighted sum of several sets' error rates, and its 95% interval.

    A group is drawn in all sets at once. So one system's sets, and another's with negative weights, give a paired
    interval of their difference.
    """
    groups = list(dict.fromkeys(group for _, counts in sets for group in counts))
    totals = np.array([[counts.get(group, (0, 0)) for group in groups] for _, counts in sets], float).T
    weights, rng = np.array([weight for weight, _ in sets]), np.random.default_rng(0)

    def rate(times_drawn: np.ndarray) -> float:
        errors, words = times_drawn @ totals
        return float(100 * errors / words.clip(min=1) @ weights)

    draws = (np.bincount(rng.integers(len(groups), size=len(groups)), minlength=len(groups)) for _ in range(_RESAMPLES))
    return round(rate(np.ones(len(groups))), 2), np.percentile(list(map(rate, draws)), [2.5, 97.5]).round(2).tolist()


def summary(utterances: Sequence[AlignedWords]) -> dict[str, Any]:
    wer, interval = weighted_rate([(1.0, tally(utterances))])
    return {"wer": wer, "words": sum(u.words for u in utterances), "interval": interval, **error_counts(utterances)}


def error_counts(utterances: Iterable[AlignedWords]) -> dict[str, int]:
    mistakes = [pair for utterance in utterances for pair in utterance.mistakes]
    insertions, deletions = (sum(pair[side] == NOTHING for pair in mistakes) for side in (0, 1))
    return {"substitutions": len(mistakes) - insertions - deletions, "deletions": deletions, "insertions": insertions}


def confusions(utterances: Iterable[AlignedWords], count: int) -> list[dict[str, Any]]:
    commonest = Counter(pair for utterance in utterances for pair in utterance.mistakes).most_common(count)
    return [{"said": said, "heard": heard, "count": times} for (said, heard), times in commonest]
