"""Contexts across words, where a word's first phone sees the last phone of the word before: the C of the textbooks."""

import math
from collections.abc import Sequence

import numpy as np

from dsr.graph.decision_tree import EDGE, Node, leaves, resolve, resolve_right
from dsr.graph.hmm_graph import HmmArcs, HmmGraph, too_many_arcs
from dsr.graph.topology import Hmm, Topology


class CrossWordContexts:
    """Build a graph from `hmms_of`, and then pass it through `resolved`.

    Until then a state that depends on the word before is *open*: its number lies beyond the topology's. After a pause,
    and at the start, the left neighbour is `EDGE`. A word-internal topology has no open states.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._open_states: dict[Node, int] = {}

    def hmms_of(self, pronunciation: Sequence[str]) -> tuple[Hmm, ...]:
        hmms = self._topology.hmms_of(pronunciation)
        if not self._topology.across_words:
            return hmms
        unit, right, *_ = (*pronunciation, EDGE)
        first = tuple(self._state(resolve_right(tree, right)) for tree in self._topology.units[unit])
        return (first, *hmms[1:])

    def resolved(self, graph: HmmGraph, max_arcs: float = math.inf) -> HmmGraph:
        """Each node that an open state leaves gets a copy for each phone that leads to it."""
        if not self._open_states:
            return graph
        arcs = graph.arcs
        phones = [EDGE, *self._topology.units]
        trees = [*range(self._topology.states), *self._open_states]
        phone_of_state = self._topology.unit_numbers
        phone_of_hmm = np.array([phone_of_state[leaves(trees[hmm[0]])[0]] for hmm in graph.hmms])
        is_open = np.array([max(hmm) >= self._topology.states for hmm in graph.hmms])
        needs_phone = np.zeros(len(graph.final), bool)
        needs_phone[arcs.source[is_open[arcs.hmm]]] = True

        # A new node is an old one and a phone. The start, with none before it, sorts first.
        arrivals = arcs.target.astype(np.int64) * len(phones) + phone_of_hmm[arcs.hmm] * needs_phone[arcs.target]
        pairs, new_nodes = np.unique(np.append(0, arrivals), return_inverse=True)
        old_node, left = np.divmod(pairs, len(phones))
        source, old_arc = _leaving_arcs(graph, old_node, max_arcs)

        old_hmm = arcs.hmm[old_arc].astype(np.int64)
        in_context, hmm = np.unique(old_hmm * len(phones) + left[source] * is_open[old_hmm], return_inverse=True)
        numbers: dict[Hmm, int] = {}
        number_in_context = []
        for number, phone in zip(*np.divmod(in_context, len(phones)), strict=True):
            states = tuple(resolve(trees[state], phones[phone], EDGE) for state in graph.hmms[number])
            number_in_context.append(numbers.setdefault(states, len(numbers)))

        new_arcs = HmmArcs(
            source=source,
            target=new_nodes[1:][old_arc],
            hmm=np.array(number_in_context)[hmm],
            word=arcs.word[old_arc],
            boundary=arcs.boundary[old_arc],
            weight=arcs.weight[old_arc],
        )
        return HmmGraph(new_arcs, graph.final[old_node], list(numbers))

    def _state(self, tree: Node) -> int:
        if isinstance(tree, int):
            return tree
        return self._open_states.setdefault(tree, self._topology.states + len(self._open_states))


def _leaving_arcs(graph: HmmGraph, nodes: np.ndarray, max_arcs: float) -> tuple[np.ndarray, np.ndarray]:
    """For each arc that leaves each of `nodes`: the place in `nodes`, and the arc's number."""
    degrees = np.bincount(graph.arcs.source, minlength=len(graph.final))
    counts = degrees[nodes]
    if counts.sum() > max_arcs:
        raise too_many_arcs(int(max_arcs))
    place = np.repeat(np.arange(len(nodes)), counts)
    rank = np.arange(len(place)) - (counts.cumsum() - counts)[place]
    first_arc = degrees.cumsum() - degrees
    return place, np.argsort(graph.arcs.source, kind="stable")[first_arc[nodes][place] + rank]
