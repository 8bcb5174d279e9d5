"""The forward-backward algorithm for utterances that share a graph, each in a lane of the CPU's vectors.

It follows every arc. In a denominator graph much is active at once, so that this takes less time than a beam does.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.graph.graph import TRANSITION_TYPES, Graph
from dsr.search.intrinsics import LANES, add_product

_NEGLIGIBLE = np.float32(1e-25)  # smaller probabilities become zero, since denormal numbers are slow
_ONE = np.float32(1)
_ROW_BYTES = 4 * LANES


class _Arcs(NamedTuple):
    """Unsigned indices spare numba the test for negative ones."""

    offsets: np.ndarray  # (node + 1,)
    target: np.ndarray  # (arc,)
    transition: np.ndarray  # (arc,)
    pdf_id: np.ndarray  # (arc,)
    probability: np.ndarray  # (arc,)


class Posteriors(NamedTuple):
    totals: np.ndarray  # (batch,) log sums over all paths; -inf if there is none
    occupancy: np.ndarray  # (batch, frame, pdf)
    transition_counts: np.ndarray  # (batch, transition)


def trellis_bytes(graph: Graph, frames: int) -> int:
    """The memory that one call takes."""
    return (frames + 1) * graph.nodes * _ROW_BYTES


def dense_forward_backward(
    graph: Graph, transitions: np.ndarray, scores: np.ndarray, lengths: np.ndarray
) -> Posteriors:
    """For at most `LANES` utterances, with `scores` (batch, frame, pdf) and log probabilities `transitions`."""
    batch, frames, pdfs = scores.shape
    arcs = _Arcs(
        offsets=graph.offsets.view(np.uint32),
        target=graph.target.view(np.uint32),
        transition=graph.transition.view(np.uint32),
        pdf_id=graph.pdf_id.view(np.uint32),
        probability=np.exp(graph.weight + transitions[graph.transition], dtype=np.float32),
    )
    best_scores = scores.max(axis=2)
    emission = _zero_rows(frames, pdfs)
    emission[:, :, :batch] = np.exp(scores - best_scores[:, :, None]).transpose(1, 2, 0)
    alpha = _empty_rows(frames + 1, graph.nodes)
    sums = _forward(arcs, emission, alpha)[:, :batch]

    final = np.exp(graph.final, dtype=np.float64)
    ends = alpha[lengths, :, np.arange(batch)] @ final
    is_inside = np.arange(frames) < lengths[:, None]
    with np.errstate(divide="ignore"):
        totals = np.where(is_inside, best_scores + np.log(sums.T, dtype=np.float64), 0).sum(axis=1) + np.log(ends)
    last_beta = final / np.where(ends > 0, ends, np.inf)[:, None]

    occupancy = _zero_rows(frames, pdfs)
    counts = _zero_rows(TRANSITION_TYPES * pdfs)
    _backward(arcs, emission, alpha, lengths, last_beta, _zero_rows(2, graph.nodes), occupancy, counts)
    return Posteriors(totals, occupancy[:, :, :batch].transpose(2, 0, 1), counts[:, :batch].T)


def _empty_rows(*shape: int) -> np.ndarray:
    """An array (*shape, lane), each row of which lies in one cache line."""
    size = int(np.prod(shape)) * _ROW_BYTES
    memory = np.empty(size + _ROW_BYTES, np.uint8)
    start = -memory.ctypes.data % _ROW_BYTES
    return memory[start : start + size].view(np.float32).reshape(*shape, LANES)


def _zero_rows(*shape: int) -> np.ndarray:
    rows = _empty_rows(*shape)
    rows.fill(0)
    return rows


@njit(cache=True, nogil=True)
def _forward(arcs: _Arcs, emission: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Fill `alpha` (frame + 1, node, lane). Returns its sums (frame, lane), which `emission` has been divided by."""
    frames, pdfs, _ = emission.shape
    nodes = alpha.shape[1]
    ones = np.ones((1, LANES), np.float32)
    sums = np.full((frames, LANES), _NEGLIGIBLE)
    alpha[0] = 0
    alpha[0, 0] = 1
    for frame in range(frames):
        before = alpha[frame]
        after = alpha[frame + 1]
        likelihood = emission[frame]
        for node in range(nodes):
            add_product(sums, frame, before, node, ones, 0, _ONE)
        scale = ones[0] / sums[frame]
        for pdf_id in range(pdfs):
            for lane in range(LANES):
                likelihood[pdf_id, lane] *= scale[lane]

        values = after.reshape(-1)
        values[:] = 0
        for node in range(nodes):
            for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
                add_product(after, arcs.target[arc], before, node, likelihood, arcs.pdf_id[arc], arcs.probability[arc])
        for index in range(len(values)):
            values[index] *= np.float32(values[index] > _NEGLIGIBLE)
    return sums


@njit(cache=True, nogil=True)
def _backward(
    arcs: _Arcs,
    emission: np.ndarray,
    alpha: np.ndarray,
    lengths: np.ndarray,
    last_beta: np.ndarray,
    betas: np.ndarray,
    occupancy: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add the posteriors to `occupancy` (frame, pdf, lane) and `counts` (transition, lane).

    `last_beta` (batch, node) holds the final probabilities over the totals. `betas` (2, node, lane) is room to work in.
    """
    frames, pdfs, _ = emission.shape
    nodes = alpha.shape[1]
    gathered = np.zeros_like(counts)  # a frame's posteriors, but for their likelihoods
    for frame in range(frames - 1, -1, -1):
        beta = betas[frame % 2]
        later_beta = betas[1 - frame % 2]
        for lane in np.flatnonzero(lengths == frame + 1):
            later_beta[:, lane] = last_beta[lane]
        later_alphas = alpha[frame + 1].reshape(-1)
        later_betas = later_beta.reshape(-1)
        for index in range(len(later_betas)):
            is_negligible = not later_alphas[index] * later_betas[index] > _NEGLIGIBLE
            later_betas[index] = np.float32(0) if is_negligible else later_betas[index]

        before = alpha[frame]
        likelihood = emission[frame]
        beta.reshape(-1)[:] = 0
        gathered.reshape(-1)[:] = 0
        for node in range(nodes):
            for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
                target = arcs.target[arc]
                probability = arcs.probability[arc]
                add_product(beta, node, later_beta, target, likelihood, arcs.pdf_id[arc], probability)
                add_product(gathered, arcs.transition[arc], later_beta, target, before, node, probability)

        frame_occupancy = occupancy[frame]
        for transition in range(TRANSITION_TYPES * pdfs):
            pdf_id = transition // TRANSITION_TYPES
            add_product(frame_occupancy, pdf_id, gathered, transition, likelihood, pdf_id, _ONE)
            add_product(counts, transition, gathered, transition, likelihood, pdf_id, _ONE)
