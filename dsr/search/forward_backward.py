"""The builtin engine's forward-backward algorithm, over the flat arrays of a `Graph`. It releases the GIL.

It multiplies probabilities that are rescaled at every frame, which is much faster than adding logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.graph.graph import Graph

# These two keep every product within float64's range.
_WIDEST_BEAM = 230.0  # below the frame's best path
_LOWEST_SCORE = -300.0  # below the frame's best pdf
_NEGLIGIBLE = 1e-11  # a posterior that float32 gradients cannot show
_NOT_COMPUTED = -1.0


class _Arcs(NamedTuple):
    """A graph's arrays. Unsigned indices spare numba the test for negative ones."""

    offsets: np.ndarray
    target: np.ndarray
    pdf_id: np.ndarray
    weight: np.ndarray
    final: np.ndarray


class _Trellis(NamedTuple):
    """What the forward pass leaves for the backward pass."""

    starts: np.ndarray  # (frame + 2,) the nodes that are active before frame t are at starts[t]:starts[t + 1]
    node: np.ndarray
    alpha: np.ndarray  # their forward probabilities
    scale: np.ndarray  # (frame,) what each frame's were multiplied by
    emission: np.ndarray  # (frame, pdf) likelihoods relative to the frame's best, computed when first used


def forward_backward(
    graph: Graph, weight: np.ndarray, scores: np.ndarray, beam: float, exempt: np.ndarray, occupancy: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log sum over the paths within `beam`, or -inf if there is none, and the arcs' expected counts (arc,).

    `weight` (arc,) stands in for the graph's, and `scores` is (frame, pdf). The beam prunes no path in the frames and
    pdfs that `exempt` marks; it may have no rows. The pdfs' posteriors are added to `occupancy` (frame, pdf).
    """
    arcs = _Arcs(
        offsets=graph.offsets.view(np.uint32),
        target=graph.target.view(np.uint32),
        pdf_id=graph.pdf_id.view(np.uint32),
        weight=weight,
        final=graph.final,
    )
    arc_counts = np.zeros(len(weight))
    return _both_passes(arcs, scores, beam, exempt, occupancy, arc_counts), arc_counts


@njit(cache=True, nogil=True)
def _both_passes(
    arcs: _Arcs, scores: np.ndarray, beam: float, exempt: np.ndarray, occupancy: np.ndarray, arc_counts: np.ndarray
) -> float:
    frames = len(scores)
    nodes = len(arcs.final)
    probability = np.exp(arcs.weight.astype(np.float64))
    trellis = _Trellis(
        np.zeros(frames + 2, np.int64),
        np.empty((frames + 1) * nodes, np.uint32),
        np.empty((frames + 1) * nodes),
        np.empty(frames),
        np.full(scores.shape, _NOT_COMPUTED),
    )
    log_scale = _forward(arcs, probability, scores, beam, exempt, trellis)
    if log_scale == -np.inf:
        return -np.inf

    last = slice(trellis.starts[frames], trellis.starts[frames + 1])
    last_nodes = trellis.node[last]
    final_probability = np.zeros(nodes)
    final_probability[last_nodes] = np.exp(arcs.final[last_nodes].astype(np.float64))
    total = (final_probability[last_nodes] * trellis.alpha[last]).sum()
    if not total > 0:
        return -np.inf
    _backward(arcs, probability, trellis, final_probability / total, occupancy, arc_counts)
    return log_scale + math.log(total)


@njit(cache=True, nogil=True)
def _forward(
    arcs: _Arcs, probability: np.ndarray, scores: np.ndarray, beam: float, exempt: np.ndarray, trellis: _Trellis
) -> float:
    """Fill the trellis. Returns the log of all that its alphas were divided by, or -inf if every path has died."""
    frames = len(scores)
    nodes = len(arcs.final)
    frames_to_end = _frames_to_end(arcs, frames + 1)
    beam_ratio = math.exp(-min(beam, _WIDEST_BEAM))
    widest_ratio = math.exp(-_WIDEST_BEAM)
    arriving = np.zeros(nodes)
    is_exempt_node = np.zeros(nodes, np.bool_)
    no_exempt_pdfs = np.zeros(scores.shape[1], np.bool_)

    trellis.node[0] = 0
    trellis.alpha[0] = 1.0
    trellis.starts[1] = 1
    log_scale = 0.0
    for frame in range(frames):
        frame_scores = scores[frame]
        best_score = float(frame_scores.max())
        emission = trellis.emission[frame]
        is_exempt_pdf = exempt[frame] if len(exempt) else no_exempt_pdfs
        for index in range(trellis.starts[frame], trellis.starts[frame + 1]):
            node = trellis.node[index]
            alpha = trellis.alpha[index]
            for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
                pdf_id = arcs.pdf_id[arc]
                if emission[pdf_id] < 0:
                    emission[pdf_id] = _relative_likelihood(frame_scores[pdf_id], best_score)
                arriving[arcs.target[arc]] += alpha * probability[arc] * emission[pdf_id]
                if is_exempt_pdf[pdf_id]:
                    is_exempt_node[arcs.target[arc]] = True

        # Paths that cannot end in time are dropped first, so that the beam never keeps only those.
        best = 0.0
        for node in range(nodes):
            if frames_to_end[node] >= frames - frame:
                arriving[node] = 0.0
            best = max(best, arriving[node])
        if not best > 0:
            return -np.inf

        scale = 1 / best
        count = trellis.starts[frame + 1]
        for node in range(nodes):
            if arriving[node] > best * (widest_ratio if is_exempt_node[node] else beam_ratio):
                trellis.node[count] = node
                trellis.alpha[count] = arriving[node] * scale
                count += 1
            arriving[node] = 0.0
            is_exempt_node[node] = False
        trellis.starts[frame + 2] = count
        trellis.scale[frame] = scale
        log_scale += best_score + math.log(best)
    return log_scale


@njit(cache=True, nogil=True)
def _backward(
    arcs: _Arcs,
    probability: np.ndarray,
    trellis: _Trellis,
    last_beta: np.ndarray,
    occupancy: np.ndarray,
    arc_counts: np.ndarray,
) -> None:
    """Add each arc's posteriors to the counts. `last_beta` (node,) holds the final probabilities over the total."""
    later_beta = last_beta
    beta = np.zeros_like(last_beta)
    for frame in range(len(trellis.scale) - 1, -1, -1):
        beta[:] = 0.0
        emission = trellis.emission[frame]
        frame_occupancy = occupancy[frame]
        scale = trellis.scale[frame]
        for index in range(trellis.starts[frame], trellis.starts[frame + 1]):
            node = trellis.node[index]
            alpha = trellis.alpha[index]
            node_beta = 0.0
            for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
                onward = later_beta[arcs.target[arc]] * scale * emission[arcs.pdf_id[arc]] * probability[arc]
                posterior = alpha * onward
                if posterior > _NEGLIGIBLE:
                    frame_occupancy[arcs.pdf_id[arc]] += posterior
                    arc_counts[arc] += posterior
                    node_beta += onward
            beta[node] = node_beta
        later_beta, beta = beta, later_beta


@njit(cache=True, nogil=True, forceinline=True)
def _relative_likelihood(score: float, best_score: float) -> float:
    return math.exp(max(score - best_score, _LOWEST_SCORE)) if score > -np.inf else 0.0


@njit(cache=True, nogil=True)
def _frames_to_end(arcs: _Arcs, limit: int) -> np.ndarray:
    """For each node, the fewest frames on a path to a final node; `limit` if that is more."""
    needed = np.where(arcs.final > -np.inf, 0, limit)
    changed = True
    while changed:
        changed = False
        for node in range(len(needed) - 1, -1, -1):
            for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
                if needed[arcs.target[arc]] + 1 < needed[node]:
                    needed[node] = needed[arcs.target[arc]] + 1
                    changed = True
    return needed
