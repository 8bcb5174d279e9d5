"""The graph over HMM states that both engines search, and a path through it."""

import math
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from dsr.graph.multiband_options import MultibandOptions

if TYPE_CHECKING:
    from torch import Tensor

Scores = TypeVar("Scores", np.ndarray, "Tensor")
GraphKind = Literal["plain", "product", "two_level"]

# The types of transition out of an HMM state. Its transition-id is TRANSITION_TYPES * pdf-id + type.
SELF_LOOP = 0
FORWARD = 1
SKIP = 2
TRANSITION_TYPES = 3

NO_WORD = -1
SILENCE_COST = math.log(2)
"""The cost of each silence in a decoding graph."""


class Boundary(IntEnum):
    """What begins with an arc."""

    NONE = 0
    WORD = 1
    SILENCE = 2


_WORD = int(Boundary.WORD)


@dataclass(frozen=True, eq=False)
class Graph:
    """An epsilon-free weighted transducer from transition-ids to words, which starts in node 0.

    Each arc scores one frame with an HMM state's pdf, and then takes one of that state's transitions.

    Determinisation delays a word's label until the word is told apart from others, so labels give the words and
    boundaries their times: the n-th label on a path belongs to the n-th `Boundary.WORD`.
    """

    kind: ClassVar[GraphKind] = "plain"

    offsets: np.ndarray  # (node + 1,) the arcs that leave node n are offsets[n]:offsets[n + 1]
    target: np.ndarray  # (arc,)
    transition: np.ndarray  # (arc,) the transition-id
    word: np.ndarray  # (arc,) index into the vocabulary, or NO_WORD
    boundary: np.ndarray  # (arc,)
    weight: np.ndarray  # (arc,) log probability from the language model
    final: np.ndarray  # (node,) log probability of ending here

    @property
    def nodes(self) -> int:
        return len(self.final)

    @property
    def source(self) -> np.ndarray:
        """The node that each arc leaves, (arc,)."""
        return np.repeat(np.arange(self.nodes, dtype=np.int32), np.diff(self.offsets))

    @cached_property
    def pdf_id(self) -> np.ndarray:
        """The column of the scores that each arc reads, (arc,)."""
        return self.transition // TRANSITION_TYPES

    @property
    def multiband(self) -> MultibandOptions | None:
        """The options that it was compiled with, if it takes each band's scores rather than their sum."""
        return None

    def weighted(self, transitions: np.ndarray, insertion_penalty: float = 0.0) -> "Graph":
        """A copy whose weights also hold the log probabilities `transitions` (transition,) and a cost for each word."""
        penalties = np.where(self.boundary == Boundary.WORD, insertion_penalty, 0.0)
        weight = self.weight + self.transition_weights(transitions) - penalties
        return replace(self, weight=weight.astype(np.float32))

    def transition_weights(self, transitions: np.ndarray) -> np.ndarray:
        """Each arc's log probability (arc,), from those of the transitions, (transition,)."""
        return transitions[self.transition]

    def emissions(self, scores: Scores) -> Scores:
        """The scores that a search of this graph reads, from those of an acoustic model."""
        return scores

    def to_tree(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class WordSpan(NamedTuple):
    word: int  # index into the vocabulary
    start: int  # frames
    end: int


@dataclass(frozen=True, eq=False)
class BestPath:
    """A path through a graph: at least its arcs with a label or a boundary, and perhaps all."""

    frames: np.ndarray  # (arc,) the frame that each consumed
    arcs: np.ndarray  # (arc,) indices into the graph's
    scores: np.ndarray  # (arc,) the path's score before each
    score: float
    complete: bool
    """Whether the path ends in a final node. If none does, engines return the best that they have."""

    def words(self, graph: Graph, end_frame: int) -> list[WordSpan]:
        """The words of a path that ends before `end_frame`. One whose label has not come yet is left out."""
        boundaries = graph.boundary[self.arcs]
        (positions,) = boundaries.nonzero()
        bounds = [*self.frames[positions].tolist(), end_frame]
        word_indices = [index for index, kind in enumerate(boundaries[positions].tolist()) if kind == _WORD]
        labelled = zip(self.labels(graph), word_indices, strict=False)
        return [WordSpan(label, bounds[index], bounds[index + 1]) for label, index in labelled]

    def sentences(self, graph: Graph, end_frame: int) -> list[list[WordSpan]]:
        """Return the words, split before each that leaves node 0. In a graph of rules, only a sentence begins there."""
        word_arcs = self.arcs[graph.boundary[self.arcs] == _WORD].tolist()
        sentences: list[list[WordSpan]] = []
        for word, arc in zip(self.words(graph, end_frame), word_arcs, strict=False):
            if arc < graph.offsets[1] or not sentences:
                sentences.append([])
            sentences[-1].append(word)
        return sentences

    def labels(self, graph: Graph) -> list[int]:
        """The words' indices into the vocabulary."""
        labels = graph.word[self.arcs]
        return labels[labels != NO_WORD].tolist()


NO_PATH = BestPath(np.zeros(0, int), np.zeros(0, int), np.zeros(0), -np.inf, complete=False)
"""What is left when some frame had a score of -inf on every path."""
