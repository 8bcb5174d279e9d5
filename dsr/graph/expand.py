"""Replaces each arc of a graph over HMMs by the states of its HMM: the H of the textbooks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr.graph.graph import FORWARD, SELF_LOOP, SKIP, TRANSITION_TYPES, Boundary, Graph
from dsr.graph.topology import Hmm


class HmmArcs(NamedTuple):
    """Each field is an array (arc,). `hmm` indexes a list of HMMs; the others are as in `Graph`."""

    source: np.ndarray
    target: np.ndarray
    hmm: np.ndarray
    word: np.ndarray
    boundary: np.ndarray
    weight: np.ndarray


def expand(arcs: HmmArcs, final: np.ndarray, hmms: Sequence[Hmm], jumps: dict[int, int]) -> Graph:
    """Arcs with the same HMM and target share one copy of the HMM, since their labels go on the arcs that enter it."""
    keys, copy_of_arc = np.unique(arcs.target.astype(np.int64) * len(hmms) + arcs.hmm, return_inverse=True)
    exits, copy_hmm = np.divmod(keys, len(hmms))
    sizes = np.array([len(hmm) for hmm in hmms])
    lengths = sizes[copy_hmm]
    starts = lengths.cumsum() - lengths

    # A slot is one state of one copy, and becomes the node in which that state is about to score a frame.
    copy = np.repeat(np.arange(len(keys)), lengths)
    slot = np.arange(len(copy))
    position = slot - starts[copy]
    place = (sizes.cumsum() - sizes)[copy_hmm[copy]] + position
    state = np.concatenate(hmms)[place]
    node = len(final) + slot
    jump = np.array([jumps.get(number, 0) for hmm in hmms for number in hmm])[place]
    following = np.empty((len(slot), TRANSITION_TYPES), np.int64)
    following[:, SELF_LOOP] = node
    following[:, FORWARD] = np.where(position == lengths[copy] - 1, exits[copy], node + 1)
    following[:, SKIP] = np.select([jump == 0, position + jump == lengths[copy]], [-1, exits[copy]], node + jump)

    # An arc of the input behaves like the first slot of its copy, but leaves from its own source.
    order = np.argsort(arcs.source, kind="stable")
    slots = np.concatenate([starts[copy_of_arc[order]], slot])
    row, move = np.nonzero(following[slots] >= 0)

    def column(entering: np.ndarray, inside: np.ndarray | float, dtype: type) -> np.ndarray:
        return np.concatenate([entering[order], np.broadcast_to(inside, len(slot))]).astype(dtype)[row]

    return Graph(
        offsets=np.searchsorted(column(arcs.source, node, np.int32), np.arange(node[-1] + 2)).astype(np.int32),
        target=following[slots[row], move].astype(np.int32),
        transition=(TRANSITION_TYPES * state[slots[row]] + move).astype(np.int32),
        word=column(arcs.word, -1, np.int32),
        boundary=column(arcs.boundary, Boundary.NONE, np.int8),
        weight=column(arcs.weight, 0.0, np.float32),
        final=np.concatenate([final, np.full(len(slot), -np.inf)]).astype(np.float32),
    )
