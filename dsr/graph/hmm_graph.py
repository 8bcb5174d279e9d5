"""Graphs whose arcs are whole HMMs: what the compilers build before the HMMs are expanded."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsr.graph.graph import NO_WORD, Boundary
from dsr.graph.limits import GrammarTooLarge
from dsr.graph.topology import Hmm


class HmmArcs(NamedTuple):
    """Each field is an array (arc,). `hmm` indexes the graph's HMMs; the others are as in `Graph`."""

    source: np.ndarray
    target: np.ndarray
    hmm: np.ndarray
    word: np.ndarray
    boundary: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class HmmGraph:
    """An epsilon-free weighted transducer from HMMs to words, which starts in node 0."""

    arcs: HmmArcs
    final: np.ndarray  # (node,) log probability of ending here
    hmms: list[Hmm]


class HmmGraphBuilder:
    """Collects the arcs of an `HmmGraph`, which begins with the given number of nodes."""

    def __init__(self, nodes: int = 1) -> None:
        self._nodes = nodes
        self._hmm_numbers: dict[Hmm, int] = {}
        self._arcs: list[tuple[int, int, int, int, int, float]] = []

    @property
    def arc_count(self) -> int:
        return len(self._arcs)

    def add_node(self) -> int:
        self._nodes += 1
        return self._nodes - 1

    def add_arc(
        self,
        source: int,
        target: int,
        hmm: Hmm,
        weight: float = 0.0,
        boundary: Boundary = Boundary.NONE,
        word: int = NO_WORD,
    ) -> None:
        hmm_number = self._hmm_numbers.setdefault(hmm, len(self._hmm_numbers))
        self._arcs.append((source, target, hmm_number, word, int(boundary), weight))

    def finish(self, final_weights: Mapping[int, float]) -> HmmGraph:
        """The graph, given each final node's log probability."""
        final = np.full(self._nodes, -np.inf)
        final[list(final_weights)] = list(final_weights.values())
        columns = (np.array(column) for column in zip(*self._arcs, strict=True))
        return HmmGraph(HmmArcs(*columns), final, list(self._hmm_numbers))


def too_many_arcs(limit: int) -> GrammarTooLarge:
    return GrammarTooLarge(
        f"grammar: its decoding graph would have over {limit:,} phone arcs, which is the limit; "
        "use fewer phrases, words or optional parts"
    )
