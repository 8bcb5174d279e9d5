"""A grammar's rules as one automaton with epsilon arcs, and the meaning of a sentence's best path through it."""

import heapq
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

import numpy as np

from dsr.data.normalise import match_key
from dsr.errors import DsrError
from dsr.graph.grammars.meaning import Mark, Meaning, meaning_of

START_NODE = 0
FINAL_NODE = 1
NO_LABEL = -1
_VERSION = 2  # version 1 had no marks but tags, and no <GARBAGE>


class _SinceVersion2(TypedDict, total=False):
    kinds: list[Any]  # of the marks


class StoredNetwork(_SinceVersion2):
    version: int
    words: list[str]
    tags: list[str]  # the marks' texts
    arcs: np.ndarray
    weights: np.ndarray


class Trail(NamedTuple):
    """The best path to a node: its score, and its marks as a list that is linked from the newest."""

    score: float
    mark: int = NO_LABEL
    position: int = 0  # the words before the mark
    earlier: "Trail | None" = None


class RuleNetwork:
    """A weighted automaton from `START_NODE`, which no arc enters, to `FINAL_NODE`, which none leaves.

    Args:
        words: The word labels.
        marks: The labels of epsilon arcs.
        arcs: (arc, 4) source, target, word and mark. An arc has a word or a mark, or `NO_LABEL` for both.
        weights: (arc,) log probabilities.
    """

    def __init__(self, words: list[str], marks: list[Mark], arcs: np.ndarray, weights: np.ndarray) -> None:
        self.words = words
        self.marks = marks
        order = np.lexsort((arcs[:, 2], arcs[:, 0]))  # by source, and there the epsilons first
        source, target, word, mark = arcs[order].T
        nodes = np.arange(arcs[:, :2].max(initial=FINAL_NODE) + 2)
        first_arc = np.searchsorted(source, nodes)
        first_word_arc = first_arc + np.bincount(source[word == NO_LABEL], minlength=len(nodes))
        # These arrays are as small as numpy's, and far quicker to index one item at a time.
        self.target, self.word, self.mark, self.first_arc, self.first_word_arc = (
            array("i", column.astype(np.intc).tobytes()) for column in (target, word, mark, first_arc, first_word_arc)
        )
        self.weight = array("d", weights[order].astype(float).tobytes())

    def epsilon_arcs(self, node: int) -> range:
        return range(self.first_arc[node], self.first_word_arc[node])

    def word_arcs(self, node: int) -> range:
        return range(self.first_word_arc[node], self.first_arc[node + 1])

    def epsilon_closure(self, trails: Mapping[int, Trail], position: int = 0) -> dict[int, Trail]:
        """Find the best path to each node that epsilon arcs lead to from the given ones, by Dijkstra's algorithm."""
        best = dict(trails)
        queue = [(-trail.score, node) for node, trail in trails.items() if self.epsilon_arcs(node)]
        heapq.heapify(queue)
        while queue:
            cost, node = heapq.heappop(queue)
            trail = best[node]
            if -cost < trail.score:  # a better path has come since
                continue
            for arc in self.epsilon_arcs(node):
                score, target, mark = trail.score + self.weight[arc], self.target[arc], self.mark[arc]
                if target not in best or score > best[target].score:
                    best[target] = Trail(score, *trail[1:]) if mark == NO_LABEL else Trail(score, mark, position, trail)
                    heapq.heappush(queue, (-score, target))
        return best

    def interpret(self, sentence: Sequence[str]) -> Meaning:
        """Find the meaning of the sentence's likeliest parse. It is empty unless the sentence is whole."""
        trails = self.epsilon_closure({START_NODE: Trail(0.0)})
        for position, word in enumerate(sentence, 1):
            number = self._word_numbers.get(word, self._word_numbers.get(match_key(word), len(self.words)))
            following: dict[int, Trail] = {}
            for node, trail in trails.items():
                arcs = self.word_arcs(node)
                first = bisect_left(self.word, number, arcs.start, arcs.stop)
                for arc in range(first, bisect_right(self.word, number, first, arcs.stop)):
                    score, target = trail.score + self.weight[arc], self.target[arc]
                    if target not in following or score > following[target].score:
                        following[target] = Trail(score, *trail[1:])
            trails = self.epsilon_closure(following, position)

        marks = []
        newest = trails.get(FINAL_NODE)
        while newest is not None and newest.mark != NO_LABEL:
            marks.append((self.marks[newest.mark], newest.position))
            newest = newest.earlier
        return meaning_of(sentence, reversed(marks))

    def to_tree(self) -> StoredNetwork:
        source = np.repeat(np.arange(len(self.first_arc) - 1), np.diff(self.first_arc))
        return StoredNetwork(
            version=_VERSION,
            words=self.words,
            tags=[mark.text for mark in self.marks],
            kinds=[mark.kind for mark in self.marks],
            arcs=np.column_stack([source, self.target, self.word, self.mark]).astype(np.int32),
            weights=np.array(self.weight),
        )

    @classmethod
    def from_tree(cls, tree: StoredNetwork) -> "RuleNetwork":
        if tree["version"] > _VERSION:
            raise DsrError(f"the grammar's tags are of version {tree['version']}, not {_VERSION}; upgrade dsr")
        kinds: list[Any] = tree.get("kinds", ["tag"] * len(tree["tags"]))
        return cls(tree["words"], list(map(Mark, kinds, tree["tags"])), tree["arcs"], tree["weights"])

    @cached_property
    def _word_numbers(self) -> dict[str, int]:
        numbers = {word: number for number, word in enumerate(self.words)}
        return {match_key(word): number for word, number in numbers.items()} | numbers
