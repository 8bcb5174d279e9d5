"""The graphs in which bands need not keep step within a word. They take scores (frame, band, state)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsr.graph.graph import TRANSITION_TYPES, Graph
from dsr.storage import Tree


@dataclass(frozen=True, eq=False)
class BandGraph(Graph):
    recipe: Tree
    """The fields of `product.Recipe`, to compile it again for other words."""


@dataclass(frozen=True, eq=False)
class ProductGraph(BandGraph):
    """A state is one HMM state for each band, and a move is one move for each, as the digits of a number."""

    tuples: np.ndarray  # (state, band)

    @cached_property
    def pdf_id(self) -> np.ndarray:
        return self.transition // TRANSITION_TYPES ** self.tuples.shape[1]

    def on_arcs(self, transitions: np.ndarray) -> np.ndarray:
        bands = enumerate(self.tuples.T)
        moves = [
            TRANSITION_TYPES * states[self.pdf_id] + self.transition // TRANSITION_TYPES**band % TRANSITION_TYPES
            for band, states in bands
        ]
        return transitions[np.array(moves)].mean(axis=0)

    def emissions(self, scores: Any) -> Any:
        return sum(scores[:, band][:, states] for band, states in enumerate(self.tuples.T.astype(np.int64)))


@dataclass(frozen=True, eq=False)
class WordGraph(BandGraph):
    """For the two-level search. An arc is a whole unit, a pronunciation or a pause, whose number is its `transition`.

    A unit has a place for each of its states, and one for its end.
    """

    firsts: np.ndarray  # (unit + 1,) the places of unit u are firsts[u]:firsts[u + 1]
    sources: np.ndarray  # (place, move) the place from which that move leads here
    steps: np.ndarray  # (place, move) its transition, or -1 if there is none
    costs: np.ndarray  # (place, move) its log probability, once the graph is weighted

    def weighted(self, transitions: np.ndarray, insertion_penalty: float = 0.0) -> Graph:
        costs = np.where(self.steps < 0, -np.inf, transitions[self.steps]).astype(np.float32)
        return Graph.weighted(replace(self, costs=costs), transitions, insertion_penalty)

    def on_arcs(self, transitions: np.ndarray) -> np.ndarray:
        return np.zeros_like(self.weight)


def graph_from_tree(tree: Tree) -> Graph:
    return (ProductGraph if "tuples" in tree else WordGraph if "firsts" in tree else Graph)(**tree)
