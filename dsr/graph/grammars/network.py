"""A grammar's rules as one automaton with epsilon arcs, and the tags along a sentence's best path through it."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np

from dsr.data.normalise import match_key
from dsr.errors import DsrError

START_NODE = 0
FINAL_NODE = 1
NO_LABEL = -1
_VERSION = 1


class NetworkArc(NamedTuple):
    source: int
    target: int
    word: int  # index into the network's words, or NO_LABEL on an epsilon arc
    tag: int  # index into its tags, or NO_LABEL. Only epsilon arcs have one.
    weight: float  # a log probability


class StoredNetwork(TypedDict):
    version: int
    words: list[str]
    tags: list[str]
    arcs: np.ndarray  # (arc, field of NetworkArc but the weight)
    weights: np.ndarray  # (arc,)


class Trail(NamedTuple):
    """The best path to a node: its score, and its tags as a list that is linked from the newest."""

    score: float
    tag: int = NO_LABEL
    earlier: "Trail | None" = None


@dataclass(frozen=True, eq=False)
class RuleNetwork:
    """A weighted automaton from `START_NODE`, which no arc enters, to `FINAL_NODE`, which none leaves."""

    words: list[str]
    tags: list[str]
    arcs: list[NetworkArc]

    @cached_property
    def word_arcs(self) -> dict[int, list[NetworkArc]]:
        """By their source."""
        return _by_source([arc for arc in self.arcs if arc.word != NO_LABEL])

    @cached_property
    def epsilon_arcs(self) -> dict[int, list[NetworkArc]]:
        """By their source."""
        return _by_source([arc for arc in self.arcs if arc.word == NO_LABEL])

    def epsilon_closure(self, trails: Mapping[int, Trail]) -> dict[int, Trail]:
        """The best path to each node that epsilon arcs lead to from the given ones, by Dijkstra's algorithm."""
        best = dict(trails)
        queue = [(-trail.score, node) for node, trail in trails.items() if node in self.epsilon_arcs]
        heapq.heapify(queue)
        while queue:
            cost, node = heapq.heappop(queue)
            trail = best[node]
            if -cost < trail.score:  # a better path has come since
                continue
            for arc in self.epsilon_arcs.get(node, ()):
                score = trail.score + arc.weight
                if arc.target not in best or score > best[arc.target].score:
                    is_tagged = arc.tag != NO_LABEL
                    best[arc.target] = Trail(score, arc.tag, trail) if is_tagged else trail._replace(score=score)
                    heapq.heappush(queue, (-score, arc.target))
        return best

    def tags_of(self, sentence: Sequence[str]) -> tuple[str, ...]:
        """The tags of the sentence's likeliest parse, in order; none if it is not a whole sentence of the grammar."""
        trails = self.epsilon_closure({START_NODE: Trail(0.0)})
        for word in sentence:
            number = self._word_numbers.get(word, self._word_numbers.get(match_key(word)))
            following: dict[int, Trail] = {}
            for node, trail in trails.items():
                for arc in self.word_arcs.get(node, ()):
                    score = trail.score + arc.weight
                    if arc.word == number and score > following.get(arc.target, Trail(-math.inf)).score:
                        following[arc.target] = trail._replace(score=score)
            trails = self.epsilon_closure(following)

        tags = []
        newest = trails.get(FINAL_NODE)
        while newest is not None and newest.tag != NO_LABEL:
            tags.append(self.tags[newest.tag])
            newest = newest.earlier
        return tuple(reversed(tags))

    def to_tree(self) -> StoredNetwork:
        arcs = np.array([arc[:-1] for arc in self.arcs], np.int32)
        weights = np.array([arc.weight for arc in self.arcs])
        return StoredNetwork(version=_VERSION, words=self.words, tags=self.tags, arcs=arcs, weights=weights)

    @classmethod
    def from_tree(cls, tree: StoredNetwork) -> "RuleNetwork":
        if tree["version"] > _VERSION:
            raise DsrError(f"the grammar's tags are of version {tree['version']}, not {_VERSION}; upgrade dsr")
        rows = zip(tree["arcs"].tolist(), tree["weights"].tolist(), strict=True)
        return cls(tree["words"], tree["tags"], [NetworkArc._make([*row, weight]) for row, weight in rows])

    @cached_property
    def _word_numbers(self) -> dict[str, int]:
        numbers = {word: number for number, word in enumerate(self.words)}
        return {match_key(word): number for word, number in numbers.items()} | numbers


def _by_source(arcs: list[NetworkArc]) -> dict[int, list[NetworkArc]]:
    grouped = defaultdict(list)
    for arc in arcs:
        grouped[arc.source].append(arc)
    return dict(grouped)
