"""Replaces each arc of a graph over HMMs by the states of its HMM: the H of the textbooks."""

from collections.abc import Mapping

import numpy as np

from dsr.graph.graph import FORWARD, NO_WORD, SELF_LOOP, SKIP, TRANSITION_TYPES, Boundary, Graph
from dsr.graph.hmm_graph import HmmGraph

_NO_TARGET = -1


def expand(graph: HmmGraph, skips: Mapping[int, int]) -> Graph:
    """The graph over HMM states. `skips` says how far each state that can skip goes.

    Arcs with the same HMM and target share one copy of the HMM, since their labels go on the arcs that enter it.
    An arc from node 0 to node 1 with the HMM (7, 8) gets the new nodes 2 and 3, and these arcs:

        node  pdf-id  self-loop to  forward to
        0     7       2             3           with the arc's word, boundary and weight
        2     7       2             3
        3     8       3             1
    """
    arcs = graph.arcs
    hmm_count = len(graph.hmms)
    copy_keys, copy_of_arc = np.unique(arcs.target.astype(np.int64) * hmm_count + arcs.hmm, return_inverse=True)
    copy_exit, copy_hmm = np.divmod(copy_keys, hmm_count)
    hmm_length = np.array([len(hmm) for hmm in graph.hmms])
    hmm_start = hmm_length.cumsum() - hmm_length
    copy_length = hmm_length[copy_hmm]
    copy_start = copy_length.cumsum() - copy_length

    # A slot is one state of one copy, and becomes the node in which that state is about to score a frame.
    copy = np.repeat(np.arange(len(copy_keys)), copy_length)
    slots = np.arange(len(copy))
    node = len(graph.final) + slots
    position = slots - copy_start[copy]
    all_states = [state for hmm in graph.hmms for state in hmm]
    state_index = hmm_start[copy_hmm[copy]] + position
    pdf_id = np.array(all_states)[state_index]
    skip = np.array([skips.get(state, 0) for state in all_states])[state_index]

    def ahead(distance: np.ndarray | int) -> np.ndarray:
        return np.where(position + distance == copy_length[copy], copy_exit[copy], node + distance)

    targets = np.empty((len(slots), TRANSITION_TYPES), np.int64)
    targets[:, SELF_LOOP] = node
    targets[:, FORWARD] = ahead(1)
    targets[:, SKIP] = np.where(skip == 0, _NO_TARGET, ahead(skip))

    # An arc of the input behaves like the first slot of its copy, but leaves from its own source.
    # So there is a row for each input arc and for each slot, and an output arc for each transition of a row.
    by_source = np.argsort(arcs.source, kind="stable")
    slot_of_row = np.concatenate([copy_start[copy_of_arc[by_source]], slots])
    row, transition_type = np.nonzero(targets[slot_of_row] != _NO_TARGET)
    slot = slot_of_row[row]

    def column(on_input_arcs: np.ndarray, on_slots: np.ndarray | float, dtype: type) -> np.ndarray:
        rows = np.concatenate([on_input_arcs[by_source], np.broadcast_to(on_slots, len(slots))])
        return rows.astype(dtype)[row]

    final = np.concatenate([graph.final, np.full(len(slots), -np.inf)])
    source = column(arcs.source, node, np.int32)
    return Graph(
        offsets=np.searchsorted(source, np.arange(len(final) + 1)).astype(np.int32),
        target=targets[slot, transition_type].astype(np.int32),
        transition=(TRANSITION_TYPES * pdf_id[slot] + transition_type).astype(np.int32),
        word=column(arcs.word, NO_WORD, np.int32),
        boundary=column(arcs.boundary, Boundary.NONE, np.int8),
        weight=column(arcs.weight, 0.0, np.float32),
        final=final.astype(np.float32),
    )
