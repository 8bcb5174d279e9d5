"""Weighted word acceptors, and the probabilities that they give to sentences."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

BACKOFF = -1

Arc = tuple[int, int, int, float]
"""Source, target, word and weight."""


@dataclass(frozen=True, eq=False)
class Acceptor:
    """A weighted automaton over words, which starts in node 0. Weights are log probabilities.

    Back-off arcs are its only epsilons. It need not be deterministic: a sentence counts with its best path.
    """

    words: list[str]
    source: np.ndarray  # (arc,) in rising order
    target: np.ndarray
    word: np.ndarray  # index into `words`, or BACKOFF
    weight: np.ndarray
    final: np.ndarray  # (node,)

    @staticmethod
    def from_arcs(words: list[str], arcs: Iterable[Arc], final: Sequence[float]) -> "Acceptor":
        columns = np.array(sorted(arcs)).reshape(-1, 4).T
        source, target, word = columns[:3].astype(np.int32)
        return Acceptor(words, source, target, word, columns[3].astype(np.float32), np.array(final, np.float32))

    def arcs(self) -> Iterator[Arc]:
        return zip(self.source.tolist(), self.target.tolist(), self.word.tolist(), self.weight.tolist(), strict=True)

    def successors(self, node: int, word: int) -> list[tuple[int, float]]:
        """List the nodes after `word`, an index into `words`, with its log probability. Back off only if need be."""
        backoff_weight = 0.0
        while (node, word) not in self._arcs_by_label:
            if (node, BACKOFF) not in self._arcs_by_label:
                return []
            node, weight = self._arcs_by_label[node, BACKOFF][0]
            backoff_weight += weight
        return [(target, backoff_weight + weight) for target, weight in self._arcs_by_label[node, word]]

    def step(self, node: int, word: int) -> tuple[int, float]:
        """Take the likeliest of the `successors`, which in an n-gram model is the only one; -inf if there is none."""
        return max(self.successors(node, word), key=lambda successor: successor[1], default=(node, -math.inf))

    def end(self, node: int) -> float:
        """Return the log probability that the sentence ends here."""
        if self.final[node] > -math.inf or (node, BACKOFF) not in self._arcs_by_label:
            return float(self.final[node])
        shorter, weight = self._arcs_by_label[node, BACKOFF][0]
        return weight + self.end(shorter)

    def log_probability(self, sentence: Sequence[str]) -> float:
        """Score a sentence of `words`; -inf if it is not accepted."""
        scores = {0: 0.0}
        for word in map(self.words.index, sentence):
            following: dict[int, float] = {}
            for node, score in scores.items():
                for target, weight in self.successors(node, word):
                    following[target] = max(following.get(target, -math.inf), score + weight)
            scores = following
        return max((score + self.end(node) for node, score in scores.items()), default=-math.inf)

    @cached_property
    def _arcs_by_label(self) -> dict[tuple[int, int], tuple[tuple[int, float], ...]]:
        """The targets and weights for each source and word."""
        arcs: dict[tuple[int, int], tuple[tuple[int, float], ...]] = defaultdict(tuple)
        for source, target, word, weight in self.arcs():
            arcs[source, word] += ((target, weight),)
        return arcs
