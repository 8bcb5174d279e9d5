"""The graphs in which bands need not keep step within a word. They take scores (frame, band, state)."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsr.graph.graph import TRANSITION_TYPES, Graph, GraphKind, Scores
from dsr.graph.multiband_options import MultibandOptions
from dsr.storage import Tree

NO_TRANSITION = -1


@dataclass(frozen=True, eq=False)
class BandGraph(Graph):
    """A multi-band graph. It keeps its options, so that it can be compiled again for other words."""

    options: MultibandOptions

    @property
    def multiband(self) -> MultibandOptions:
        return self.options

    def to_tree(self) -> dict[str, object]:
        tree = super().to_tree()
        del tree["options"]
        return tree | {"recipe": asdict(self.options)}


@dataclass(frozen=True, eq=False)
class ProductGraph(BandGraph):
    """A graph of product HMMs, whose pdf-id stands for a tuple of HMM states, one for each band.

    A transition-id is a number in base `TRANSITION_TYPES`: its lowest digits are the types of the bands' transitions,
    and the rest is the pdf-id.
    """

    kind: ClassVar[GraphKind] = "product"

    tuples: np.ndarray  # (pdf, band)

    @cached_property
    def pdf_id(self) -> np.ndarray:
        return self.transition // TRANSITION_TYPES**self.options.bands

    def transition_weights(self, transitions: np.ndarray) -> np.ndarray:
        """Average the bands' log probabilities."""
        by_band = []
        for band, states in enumerate(self.tuples.T):
            transition_type = self.transition // TRANSITION_TYPES**band % TRANSITION_TYPES
            by_band.append(transitions[TRANSITION_TYPES * states[self.pdf_id] + transition_type])
        return np.mean(by_band, axis=0)

    def emissions(self, scores: Scores) -> Scores:
        """(frame, band, state) to (frame, pdf): the sum of each band's score in its state of the tuple."""
        band_states = self.tuples.T.astype(np.int64)
        total = scores[:, 0][:, band_states[0]]
        for band in range(1, len(band_states)):
            total = total + scores[:, band][:, band_states[band]]
        return total


@dataclass(frozen=True, eq=False)
class WordGraph(BandGraph):
    """The graph of the two-level search. An arc is a whole unit: a pronunciation or a silence.

    An arc's `transition` is its unit's number. A unit has a cell for each of its HMM states, and one for its end.
    """

    kind: ClassVar[GraphKind] = "two_level"

    firsts: np.ndarray  # (unit + 1,) the cells of unit u are firsts[u]:firsts[u + 1]
    sources: np.ndarray  # (cell, type) the cell from which a transition of that type leads here
    steps: np.ndarray  # (cell, type) its transition-id, or NO_TRANSITION
    costs: np.ndarray  # (cell, type) its log probability, once the graph is weighted

    def weighted(self, transitions: np.ndarray, insertion_penalty: float = 0.0) -> Graph:
        costs = np.where(self.steps == NO_TRANSITION, -np.inf, transitions[self.steps])
        return Graph.weighted(replace(self, costs=costs.astype(np.float32)), transitions, insertion_penalty)

    def transition_weights(self, transitions: np.ndarray) -> np.ndarray:
        """Zeros, as the transitions lie inside the units."""
        return np.zeros_like(self.weight)


def graph_from_tree(tree: Tree) -> Graph:
    """Restore a stored graph. The format does not name its kind: each kind has an array that the others lack."""
    arrays = dict(tree)
    options = arrays.pop("recipe", None)
    if options is None:
        return Graph(**arrays)
    graph_class = ProductGraph if "tuples" in arrays else WordGraph
    return graph_class(**arrays, options=MultibandOptions(**options))
