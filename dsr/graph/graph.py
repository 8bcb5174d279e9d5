"""The one graph type that both engines search."""

import math
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

SELF_LOOP, FORWARD, SKIP = range(3)
TRANSITION_TYPES = 3
STAY, ADVANCE, JUMP, MOVES = SELF_LOOP, FORWARD, SKIP, TRANSITION_TYPES  # earlier name
SILENCE_COST = math.log(2)
"""Of each pause in a decoding graph."""


class Boundary(IntEnum):
    """What begins with an arc."""

    NONE = 0
    WORD = 1
    SILENCE = 2
    PAUSE = 2  # earlier name


@dataclass(frozen=True, eq=False)
class Graph:
    """Starts in node 0 and has no epsilons: each arc scores one frame in an HMM state, then makes that state's move.

    Determinisation delays a word's label until the word is told apart from others, so labels give the words and
    boundaries their times: the n-th label on a path belongs to the n-th `Boundary.WORD`.
    """

    offsets: np.ndarray  # (node + 1,) the arcs that leave node n are offsets[n]:offsets[n + 1]
    target: np.ndarray  # (arc,)
    transition: np.ndarray  # (arc,) TRANSITION_TYPES * state + move
    word: np.ndarray  # (arc,) index into the vocabulary, or -1
    boundary: np.ndarray  # (arc,)
    weight: np.ndarray  # (arc,) log probability from the language model
    final: np.ndarray  # (node,) log probability of ending here

    @property
    def nodes(self) -> int:
        return len(self.final)

    @cached_property
    def pdf_id(self) -> np.ndarray:
        return self.transition // TRANSITION_TYPES

    state = property(lambda self: self.pdf_id)  # earlier name

    @property
    def source(self) -> np.ndarray:
        return np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(self.offsets))

    def to_tree(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def weighted(self, transitions: np.ndarray, insertion_penalty: float = 0.0) -> "Graph":
        """A copy whose weights also hold the log probabilities (transition,) and a cost for each word."""
        weight = self.weight + self.on_arcs(transitions) - insertion_penalty * (self.boundary == Boundary.WORD)
        return replace(self, weight=weight.astype(np.float32))

    def on_arcs(self, transitions: np.ndarray) -> np.ndarray:
        return transitions[self.transition]

    def emissions(self, scores: Any) -> Any:
        """What a search of this graph takes, from an acoustic model's scores as an array or a tensor."""
        return scores


@dataclass(frozen=True, eq=False)
class BestPath:
    """Arcs of a path through a graph, with the frame that each consumed."""

    frames: np.ndarray
    arcs: np.ndarray
    score: float
    complete: bool
    """Whether the path ends in a final node. If none does, engines return the best that they have."""

    def words(self, graph: Graph, length: int) -> list[tuple[int, int, int]]:
        """Each word's index, first frame and end frame, in an utterance of `length` frames."""
        labels, kinds = graph.word[self.arcs], graph.boundary[self.arcs]
        bounds = kinds != Boundary.NONE.value
        spans = zip(kinds[bounds].tolist(), pairwise([*self.frames[bounds].tolist(), length]), strict=True)
        spoken = (span for kind, span in spans if kind == Boundary.WORD)
        return [(label, *span) for label, span in zip(labels[labels >= 0].tolist(), spoken, strict=False)]


NO_PATH = BestPath(np.zeros(0, int), np.zeros(0, int), -np.inf, complete=False)
"""What is left when some frame had a score of -inf on every path."""
