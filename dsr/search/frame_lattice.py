"""State-level lattices, with an arc for each frame, and the builtin engine's way to find them. Needs no torch.

A beam search keeps each frame's tokens. A backward pass then keeps the arcs whose extra cost, the amount by which the
best path through them falls short of the best of all, is within the lattice beam.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.graph.graph import Graph

FINAL_ARC = -1
_ABSENT = -1


class FrameLattice(NamedTuple):
    """Arcs in topological order from node 0, and last those into the one final node. Each field is (arc,)."""

    source: np.ndarray
    target: np.ndarray
    graph_arc: np.ndarray  # index into the graph's arcs, or FINAL_ARC
    score: np.ndarray


EMPTY_LATTICE = FrameLattice(*np.zeros((4, 0), int))


class _Arcs(NamedTuple):
    offsets: np.ndarray
    target: np.ndarray
    pdf_id: np.ndarray
    weight: np.ndarray


class _Tokens(NamedTuple):
    """The active tokens between two frames."""

    node: np.ndarray
    score: np.ndarray  # relative to the best token of the frame before


def search_lattice(graph: Graph, scores: np.ndarray, beam: float, max_active: int, lattice_beam: float) -> FrameLattice:
    """The paths within `lattice_beam` of the best, for scores (frame, pdf). If none is complete, they end anywhere."""
    scores = np.ascontiguousarray(scores, np.float32)
    if not len(scores):
        return EMPTY_LATTICE
    arcs = _Arcs(graph.offsets, graph.target, graph.pdf_id, graph.weight)
    token_at = np.full(graph.nodes, _ABSENT, np.int32)

    history = [_Tokens(np.zeros(1, np.int32), np.zeros(1, np.float32))]
    for frame_scores in scores:
        arrivals = _expand(arcs, history[-1], frame_scores, beam, token_at)
        if not len(arrivals.node):
            return EMPTY_LATTICE
        history.append(_pruned(arrivals, beam, max_active))

    later = history.pop()
    final_weight = graph.final[later.node]
    if final_weight.max() == -np.inf:
        final_weight = np.zeros_like(final_weight)
    totals = later.score + final_weight
    extra_cost = (totals.max() - totals).astype(np.float64)
    kept = np.flatnonzero((extra_cost <= lattice_beam) & (totals > -np.inf))

    # A block has the arcs of one frame, whose ends are numbered among the tokens that are kept on their side.
    ends = np.arange(len(kept))
    blocks = [FrameLattice(ends, np.zeros_like(ends), np.full_like(ends, FINAL_ARC), final_weight[kept])]
    for frame_scores in scores[::-1]:
        later = _Tokens(later.node[kept], later.score[kept])
        earlier = history.pop()
        block, extra_cost = _arcs_between(arcs, earlier, later, extra_cost[kept], frame_scores, lattice_beam, token_at)
        kept, source = np.unique(block.source, return_inverse=True)
        blocks.append(block._replace(source=source))
        later = earlier
    return _joined(blocks[::-1])


def _pruned(tokens: _Tokens, beam: float, max_active: int) -> _Tokens:
    kept = np.flatnonzero(tokens.score >= tokens.score.max() - beam)
    if len(kept) > max_active:
        kept = np.argpartition(-tokens.score, max_active - 1)[:max_active]
    return _Tokens(tokens.node[kept], tokens.score[kept])


def _joined(blocks: list[FrameLattice]) -> FrameLattice:
    """One lattice of the frames' blocks, with its nodes numbered through."""
    numbered = []
    first_source = 0
    for block in blocks:
        first_target = first_source + int(block.source.max()) + 1
        numbered.append(block._replace(source=first_source + block.source, target=first_target + block.target))
        first_source = first_target
    return FrameLattice(*map(np.concatenate, zip(*numbered, strict=True)))


@njit(cache=True, nogil=True)
def _expand(arcs: _Arcs, tokens: _Tokens, scores: np.ndarray, beam: float, token_at: np.ndarray) -> _Tokens:
    """The best arrival at each node after one frame. `token_at` (node,) is scratch space, all `_ABSENT`."""
    room = 0
    for node in tokens.node:
        room += arcs.offsets[node + 1] - arcs.offsets[node]
    arrivals = _Tokens(np.empty(room, np.int32), np.empty(room, np.float32))
    count = 0
    cutoff = -np.inf
    best_before = tokens.score.max()
    for index, node in enumerate(tokens.node):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            score = tokens.score[index] - best_before + (arcs.weight[arc] + scores[arcs.pdf_id[arc]])
            if not score > cutoff:
                continue
            cutoff = max(cutoff, score - beam)
            target = arcs.target[arc]
            if token_at[target] == _ABSENT:
                token_at[target] = count
                arrivals.node[count] = target
                arrivals.score[count] = score
                count += 1
            elif score > arrivals.score[token_at[target]]:
                arrivals.score[token_at[target]] = score
    for node in arrivals.node[:count]:
        token_at[node] = _ABSENT
    return _Tokens(arrivals.node[:count], arrivals.score[:count])


@njit(cache=True, nogil=True)
def _arcs_between(
    arcs: _Arcs,
    earlier: _Tokens,
    later: _Tokens,
    later_extra_cost: np.ndarray,
    scores: np.ndarray,
    lattice_beam: float,
    token_at: np.ndarray,
) -> tuple[FrameLattice, np.ndarray]:
    """One frame's arcs within the lattice beam, between indices of tokens, and the earlier tokens' extra costs."""
    for index, node in enumerate(later.node):
        token_at[node] = index
    extra_cost = np.full(len(earlier.node), np.inf)
    sources = []
    targets = []
    graph_arcs = []
    arc_scores = []
    best_before = earlier.score.max()
    for source, node in enumerate(earlier.node):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            target = token_at[arcs.target[arc]]
            if target == _ABSENT:
                continue
            # The very sum of `_expand`, so that a token's best arc adds exactly nothing, and no kept token is cut off.
            arc_score = arcs.weight[arc] + scores[arcs.pdf_id[arc]]
            arrival = earlier.score[source] - best_before + arc_score
            extra = later_extra_cost[target] + (later.score[target] - arrival)
            if extra <= lattice_beam and extra < np.inf:
                extra_cost[source] = min(extra_cost[source], extra)
                sources.append(source)
                targets.append(target)
                graph_arcs.append(arc)
                arc_scores.append(arc_score)
    for node in later.node:
        token_at[node] = _ABSENT
    return FrameLattice(np.array(sources), np.array(targets), np.array(graph_arcs), np.array(arc_scores)), extra_cost
