"""Expands a graph over whole words' HMMs for bands that meet only at word boundaries (Mirghafori and Morgan)."""

from itertools import permutations, product

import numpy as np

from dsr.graph.graph import FORWARD, NO_WORD, SELF_LOOP, SKIP, TRANSITION_TYPES, Boundary, Graph
from dsr.graph.hmm_graph import HmmArcs, HmmGraph
from dsr.graph.multiband import NO_TRANSITION, ProductGraph, WordGraph
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.topology import Hmm, Topology

Positions = tuple[int, ...]
"""Where each band is in a word's HMM."""

_ENTRY = 0
_EXIT = -1


def word_graph(graph: HmmGraph, topology: Topology, options: MultibandOptions) -> WordGraph:
    """Build the graph of the two-level search: the arcs as they are, beside a table of each HMM's transitions."""
    firsts = np.cumsum([0, *(len(hmm) + 1 for hmm in graph.hmms)])
    sources = np.zeros((firsts[-1], TRANSITION_TYPES), np.int32)
    transition_ids = np.full_like(sources, NO_TRANSITION)
    for first, hmm in zip(firsts, graph.hmms, strict=False):
        for position, state in enumerate(hmm):
            for transition_type, following in _transitions(hmm, position, topology):
                sources[first + following, transition_type] = first + position
                transition_ids[first + following, transition_type] = TRANSITION_TYPES * state + transition_type
    return WordGraph(
        **vars(_sorted_graph(graph.arcs, graph.final)),
        options=options,
        firsts=firsts,
        sources=sources,
        steps=transition_ids,
        costs=np.zeros(sources.shape, np.float32),
    )


def product_graph(graph: HmmGraph, topology: Topology, options: MultibandOptions) -> ProductGraph:
    """Build the graph in which each HMM is replaced by its product HMM, as `expand` replaces it by its states.

    With two bands, an asynchrony of 1 and the HMM (a, b), the product's nodes are the pairs below. Each has a
    self-loop, and the bands leave the word together.

                .--> (b, a) --.
        (a, a) -+-------------+--> (b, b) --> the arc's target
                '--> (a, b) --'
    """
    products = _ProductHmms(topology, options)
    node_count = len(graph.final)
    blocks = []  # each has the fields of `HmmArcs`, which broadcast to one shape
    for number, hmm in enumerate(graph.hmms):
        source, target, transition = products.arcs_of(hmm).T
        product_nodes = source.max() + 1
        entering = HmmArcs(*(column[graph.arcs.hmm == number][:, None] for column in graph.arcs))

        # The arcs with one target share a copy of the product HMM. The axes are (copy, arc of the product).
        exits, copy_of_arc = np.unique(entering.target.ravel(), return_inverse=True)
        copy_start = node_count + product_nodes * np.arange(len(exits))[:, None]
        copy_targets = np.where(target == _EXIT, exits[:, None], copy_start + target)
        blocks.append(np.broadcast_arrays(copy_start + source, copy_targets, transition, NO_WORD, Boundary.NONE, 0.0))
        node_count += product_nodes * len(exits)

        # An arc of the input behaves like the entry of its copy, but leaves from its own source.
        from_entry = source == _ENTRY
        entries = entering._replace(target=copy_targets[copy_of_arc][:, from_entry], hmm=transition[from_entry])
        blocks.append(np.broadcast_arrays(*entries))

    columns = (np.concatenate([block.ravel() for block in column]) for column in zip(*blocks, strict=True))
    final = np.concatenate([graph.final, np.full(node_count - len(graph.final), -np.inf)])
    plain = _sorted_graph(HmmArcs(*columns), final)
    return ProductGraph(**vars(plain), options=options, tuples=np.array(list(products.pdf_ids), np.int32))


class _ProductHmms:
    """Builds product HMMs, and gives each tuple of states a pdf-id as it comes."""

    def __init__(self, topology: Topology, options: MultibandOptions) -> None:
        self._topology = topology
        self._bands = options.bands
        self._asynchrony = options.asynchrony or 0
        self._permitted = None if options.leads is None else set(map(tuple, options.leads))
        self.pdf_ids: dict[tuple[int, ...], int] = {}

    def arcs_of(self, hmm: Hmm) -> np.ndarray:
        """Rows of source, target and transition-id, from `_ENTRY` to `_EXIT`."""
        start = (0,) * self._bands
        end = (len(hmm),) * self._bands
        nodes = {start: _ENTRY, end: _EXIT}
        queue = [start]
        rows = []
        for positions in queue:
            states = tuple(hmm[position] for position in positions)
            pdf_id = self.pdf_ids.setdefault(states, len(self.pdf_ids))
            for choice in product(*(_transitions(hmm, position, self._topology) for position in positions)):
                types, following = zip(*choice, strict=True)
                if following not in nodes and self._is_allowed(hmm, following):
                    nodes[following] = len(queue)
                    queue.append(following)
                if following in nodes:
                    digits = sum(digit * TRANSITION_TYPES**band for band, digit in enumerate(types))
                    rows.append((nodes[positions], nodes[following], TRANSITION_TYPES**self._bands * pdf_id + digits))
        return np.array(rows)

    def _is_allowed(self, hmm: Hmm, positions: Positions) -> bool:
        """Tell whether all bands are within the word, and close enough together. In silence they keep step."""
        asynchrony = 0 if hmm[0] in self._topology.silence_states else self._asynchrony
        if max(positions) >= len(hmm) or max(positions) - min(positions) > asynchrony:
            return False
        if self._permitted is None:
            return True
        return all(
            (hmm[position], hmm[position + 1], band, other) in self._permitted
            for band, other in permutations(range(self._bands), 2)
            for position in range(positions[other], positions[band])
        )


def _transitions(hmm: Hmm, position: int, topology: Topology) -> list[tuple[int, int]]:
    """Give the type of each transition from a position, and the position that it leads to."""
    transitions = [(SELF_LOOP, position), (FORWARD, position + 1)]
    if hmm[position] in topology.skips:
        transitions.append((SKIP, position + topology.skips[hmm[position]]))
    return transitions


def _sorted_graph(arcs: HmmArcs, final: np.ndarray) -> Graph:
    """Sort the arcs by their sources, with `hmm` as their transition-ids."""
    order = np.argsort(arcs.source, kind="stable")
    return Graph(
        offsets=np.searchsorted(arcs.source[order], np.arange(len(final) + 1)).astype(np.int32),
        target=arcs.target[order].astype(np.int32),
        transition=arcs.hmm[order].astype(np.int32),
        word=arcs.word[order].astype(np.int32),
        boundary=arcs.boundary[order].astype(np.int8),
        weight=arcs.weight[order].astype(np.float32),
        final=final.astype(np.float32),
    )
