"""Token passing: the beam search's inner loops, over flat arrays. They release the GIL.

Each frame has two steps. `_expand` passes every token along its node's arcs, and keeps the best arrival at each node
as a candidate. `_prune` makes the candidates within the beam the next frame's tokens.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.search.back_pointers import NONE, trace_back
from dsr.search.intrinsics import prefetch
from dsr.search.sparse_frames import log, mix, take_logs

_HISTOGRAM_BINS = 256
_BEAM_SLACK = 0.5  # after histogram pruning, the next frame's beam is this much wider than what was kept
_PREFETCH_TOKENS = 8  # a large graph is not in the cache, so arcs are asked for this far ahead

ARC = np.dtype([("target", np.uint32), ("pdf_id", np.uint32), ("weight", np.float32), ("traced", np.int32)])
"""All that the search reads of an arc. `traced` is its index in the graph, or `NONE` if it leaves no back-pointer."""
TOKEN = np.dtype([("node", np.uint32), ("score", np.float32), ("back_pointer", np.int32)])
"""The head of a path. Its score is relative to the best token's."""
CANDIDATE = np.dtype(
    [
        ("node", np.uint32),
        ("score", np.float32),
        ("traced", np.int32),  # of the arc that it took
        ("back_pointer", np.int32),  # these two are those of the token that it comes from
        ("token_score", np.float32),
    ]
)
"""The best arrival at a node in the frame at hand."""
STATUS = np.dtype(
    [
        ("frame", np.int64),
        ("tokens", np.int64),  # how many are active
        ("back_pointers", np.int64),  # how many are in use
        ("best_score", np.float64),
        ("beam", np.float64),  # for the next frame
    ]
)


class SearchSpace(NamedTuple):
    """What the streams on one thread share."""

    offsets: np.ndarray  # (node + 1,) as in `Graph`
    arcs: np.ndarray  # (arc,) of ARC
    beam: float
    wide_beam: float  # it holds while it keeps no more than `min_active` tokens
    min_active: int
    candidates: np.ndarray  # (node,) of CANDIDATE: scratch space
    candidate_at: np.ndarray  # (node,) each node's index into `candidates`; all NONE between frames


class StreamState(NamedTuple):
    """What each stream has to itself."""

    status: np.ndarray  # (1,) of STATUS
    tokens: np.ndarray  # (max active,) of TOKEN, the best first
    back_pointers: np.ndarray  # of BACK_POINTER


@njit(cache=True, nogil=True)
def sorted_arcs(
    offsets: np.ndarray, target: np.ndarray, pdf_id: np.ndarray, weight: np.ndarray, is_traced: np.ndarray
) -> np.ndarray:
    """A graph's arcs as `ARC`, each node's likeliest first, so that the search can stop at the first hopeless one."""
    arcs = np.empty(len(target), ARC)

    def put(position: int, index: int) -> None:
        arcs[position].target = target[index]
        arcs[position].pdf_id = pdf_id[index]
        arcs[position].weight = weight[index]
        arcs[position].traced = index if is_traced[index] else NONE

    for node in range(len(offsets) - 1):
        first = offsets[node]
        end = offsets[node + 1]
        if end - first != 2:
            for rank, index in enumerate(np.argsort(-weight[first:end])):
                put(first + rank, first + index)
        elif weight[first] < weight[first + 1]:  # most nodes have two arcs, and need no sort
            put(first, first + 1)
            put(first + 1, first)
        else:
            put(first, first)
            put(first + 1, first + 1)
    return arcs


@njit(cache=True, nogil=True)
def advance_dense(space: SearchSpace, stream: StreamState, scores: np.ndarray) -> int:
    """Search the scores (frame, pdf). Returns how many frames were done: fewer if the back-pointers run out."""
    for frame in range(len(scores)):
        if not _has_room(stream):
            return frame
        ceiling = np.float32(-np.inf)
        for score in scores[frame]:
            ceiling = max(ceiling, score)
        count, best = _expand(space, stream, scores[frame], ceiling)
        _prune(space, stream, count, best)
    return len(scores)


@njit(cache=True, nogil=True)
def advance_sparse(
    space: SearchSpace,
    stream: StreamState,
    classes: np.ndarray,
    posteriors: np.ndarray,
    weights: np.ndarray,
    scale: float,
) -> int:
    """As `advance_dense`, from a few classes (frame, n), their posteriors, and the tied `weights` (class, pdf)."""
    scores = np.empty(weights.shape[1], np.float32)
    for frame in range(len(classes)):
        if not _has_room(stream):
            return frame
        highest = mix(scores, classes[frame], posteriors[frame], weights)
        take_logs(scores, np.float32(scale))
        count, best = _expand(space, stream, scores, np.float32(scale) * log(highest))
        _prune(space, stream, count, best)
    return len(classes)


@njit(cache=True, nogil=True)
def _has_room(stream: StreamState) -> bool:
    return stream.status[0].back_pointers + len(stream.tokens) <= len(stream.back_pointers)


@njit(cache=True, nogil=True)
def _expand(space: SearchSpace, stream: StreamState, scores: np.ndarray, ceiling: np.float32) -> tuple[int, np.float32]:
    """Fill `space.candidates`, and return how many they are and their best score.

    None of `scores` (pdf,) is above `ceiling`.
    """
    beam = np.float32(stream.status[0].beam)
    count = 0
    best = np.float32(-np.inf)
    cutoff = np.float32(-np.inf)
    active = stream.status[0].tokens
    for index in range(active):  # the best token is the first, which tightens the cutoff early
        if index + _PREFETCH_TOKENS < active:
            ahead = stream.tokens[index + _PREFETCH_TOKENS].node
            prefetch(space.arcs, space.offsets[ahead])
            prefetch(space.candidate_at, ahead)
        node = stream.tokens[index].node
        token_score = stream.tokens[index].score
        back_pointer = stream.tokens[index].back_pointer
        for position in range(space.offsets[node], space.offsets[node + np.uint32(1)]):
            arc = space.arcs[position]
            score = token_score + arc.weight
            if score + ceiling <= cutoff:
                break
            score += scores[arc.pdf_id]
            if not score > cutoff:
                continue
            if score > best:
                best = score
                cutoff = score - beam

            slot = space.candidate_at[arc.target]
            if slot < 0:
                slot = count
                space.candidate_at[arc.target] = slot
                count += 1
            elif score <= space.candidates[np.uint32(slot)].score:
                continue
            candidate = space.candidates[np.uint32(slot)]
            candidate.node = arc.target
            candidate.score = score
            candidate.traced = arc.traced
            candidate.back_pointer = back_pointer
            candidate.token_score = token_score
    return count, best


@njit(cache=True, nogil=True)
def _prune(space: SearchSpace, stream: StreamState, count: int, best: np.float32) -> None:
    """Make the first `count` candidates the tokens, as far as the beam and the cap on active tokens allow."""
    status = stream.status[0]
    tokens = stream.tokens
    beam = np.float32(status.beam)
    cutoff = best - beam
    status.beam = space.wide_beam
    if space.min_active and count > space.min_active:
        enough = _histogram_cutoff(space.candidates[:count], best, beam, space.min_active)
        cutoff = max(cutoff, min(enough, np.float32(best - space.beam)))
        status.beam = min(space.wide_beam, best - cutoff + _BEAM_SLACK)
    if count > len(tokens):
        cutoff = max(cutoff, _histogram_cutoff(space.candidates[:count], best, beam, len(tokens)))
        status.beam = min(space.wide_beam, best - cutoff + _BEAM_SLACK)

    kept = 0
    for slot in range(count):
        candidate = space.candidates[slot]
        space.candidate_at[candidate.node] = NONE
        if candidate.score < cutoff:
            continue
        if kept == len(tokens):  # the histogram's first bin can hold too many: only the best displaces another
            if candidate.score < best:
                continue
            kept -= 1

        back_pointer = candidate.back_pointer
        if candidate.traced != NONE:
            entry = stream.back_pointers[status.back_pointers]
            entry.previous = back_pointer
            entry.arc = candidate.traced
            entry.frame = status.frame
            entry.score = status.best_score + candidate.token_score
            back_pointer = status.back_pointers
            status.back_pointers += 1

        prefetch(space.offsets, candidate.node)
        position = kept
        if candidate.score == best:
            tokens[kept] = tokens[0]
            position = 0
        tokens[position].node = candidate.node
        tokens[position].score = candidate.score - best
        tokens[position].back_pointer = back_pointer
        kept += 1
    status.tokens = kept
    status.best_score += best
    status.frame += 1


@njit(cache=True, nogil=True)
def _histogram_cutoff(candidates: np.ndarray, best: np.float32, beam: np.float32, max_active: int) -> np.float32:
    """Histogram pruning: the score that about `max_active` of the candidates reach."""
    histogram = np.zeros(_HISTOGRAM_BINS + 1, np.int32)
    for candidate in candidates:
        histogram[int(min((best - candidate.score) / beam, 1.0) * _HISTOGRAM_BINS)] += 1
    kept_bins = max(1, int(np.searchsorted(histogram.cumsum(), max_active)))
    return best - beam * np.float32(kept_bins / _HISTOGRAM_BINS)


@njit(cache=True, nogil=True)
def best_path(
    stream: StreamState, final: np.ndarray, finished: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, bool]:
    """The fields of a `BestPath`. The weights `final` (node,) count once `finished`, if any path may end."""
    status = stream.status[0]
    back_pointer = stream.tokens[0].back_pointer
    ending_score = -np.inf
    if finished:
        for token in stream.tokens[: status.tokens]:
            if token.score + final[token.node] > ending_score:
                ending_score = token.score + final[token.node]
                back_pointer = token.back_pointer
    complete = ending_score > -np.inf
    score = status.best_score + (ending_score if complete else stream.tokens[0].score)
    frames, arcs, scores = trace_back(stream.back_pointers, back_pointer)
    return frames, arcs, scores, score, complete
