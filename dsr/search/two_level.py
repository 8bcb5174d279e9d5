"""Two-level dynamic programming: each band finds its own way through a word, and they meet at its ends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numba import njit

from dsr.errors import DsrError
from dsr.graph.graph import NO_PATH, TRANSITION_TYPES, BestPath, Boundary
from dsr.graph.multiband import WordGraph
from dsr.threads import in_parallel

if TYPE_CHECKING:
    from torch import Tensor

_NEVER = np.float32(-1e30)  # vector instructions are not promised to handle infinities
_LOWEST_SCORE = -1e4


class TwoLevelSearch:
    """It runs on the CPU under either engine."""

    def __init__(self, graph: WordGraph) -> None:
        self.graph, unit = graph, graph.transition
        self._order = np.argsort(unit, kind="stable")
        self._by_unit = np.searchsorted(unit[self._order], np.arange(len(graph.firsts)))
        self._best_weights = np.maximum.reduceat(graph.weight[self._order], self._by_unit[:-1])
        self._costs = (graph.costs / graph.recipe["bands"]).clip(min=_NEVER)
        self._states = graph.steps.clip(min=0) // TRANSITION_TYPES

    def lattice_of_words(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Level one, on scores (frame, band, state): rows of start, end and unit, and the score of each row."""
        graph, scores = self.graph, np.ascontiguousarray(scores.clip(min=_LOWEST_SCORE), np.float32)
        limits = min(graph.recipe["longest_frames"], len(scores)), graph.recipe["garbage"] or 0
        return _match_units(scores, graph.firsts, graph.sources, self._states, self._costs, self._best_weights, *limits)

    def best_path(self, scores: np.ndarray) -> BestPath:
        if not len(scores):
            return NO_PATH
        graph, order = self.graph, self._order
        arcs = self._by_unit, graph.source[order], graph.target[order], graph.weight[order]
        starts, path, score = _join_units(*self.lattice_of_words(scores), *arcs, graph.final, len(scores))
        return BestPath(starts, order[path], score, complete=score > -np.inf)

    def start(self) -> TwoLevelStream:
        return TwoLevelStream(self)

    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        return in_parallel(self.best_path, [scores.cpu().numpy() for scores in utterances])

    def lattice(self, scores: Tensor, lattice_beam: float) -> NoReturn:
        raise DsrError("merge=two_level gives no n-best lists or confidences; use merge=recombination for them")


class TwoLevelStream:
    """Does what `ActiveTokens` does. It keeps the scores since the last endpoint, and searches them when asked."""

    def __init__(self, search: TwoLevelSearch) -> None:
        self._search, self._scores = search, list[np.ndarray]()
        self.frames = self._looked = 0

    def advance(self, scores: np.ndarray) -> None:
        self._scores.extend(scores)
        self.frames += len(scores)

    def best_path(self, finished: bool) -> BestPath:
        trace = self._search.best_path(np.array(self._scores))
        return BestPath(trace.frames + self.frames - len(self._scores), trace.arcs, trace.score, trace.complete)

    def finalise_at_endpoint(self, pause_frames: int, longest_frames: int) -> tuple[BestPath, int] | None:
        """It looks once in `pause_frames`, and gives up all but the newest unit. The language model starts anew."""
        if self.frames - self._looked < pause_frames:
            return None
        self._looked, trace = self.frames, self.best_path(finished=True)
        words = np.flatnonzero(self._search.graph.boundary[trace.arcs] == Boundary.WORD)
        silent_from = np.append(trace.frames, self.frames)[words[-1] + 1 if len(words) else 0]
        if len(trace.arcs) < 2 or (self.frames - silent_from < pause_frames and len(self._scores) < longest_frames):
            return None
        end = int(trace.frames[-1])
        del self._scores[: end - self.frames]
        return BestPath(trace.frames[:-1], trace.arcs[:-1], np.nan, complete=False), end

    best = best_path  # earlier name
    settle = finalise_at_endpoint  # earlier name


@njit(cache=True, nogil=True, fastmath=True)
def _step(
    cells: np.ndarray,
    following: np.ndarray,
    row: np.ndarray,
    sources: np.ndarray,
    states: np.ndarray,
    costs: np.ndarray,
) -> None:
    """One band through one frame, for all start frames at once. The cells are (place, start)."""
    for place in range(len(cells)):
        first, second, third = cells[sources[place, 0]], cells[sources[place, 1]], cells[sources[place, 2]]
        a, b = row[states[place, 0]] + costs[place, 0], row[states[place, 1]] + costs[place, 1]
        c, out = row[states[place, 2]] + costs[place, 2], following[place]
        for start in range(len(out)):
            out[start] = max(first[start] + a, second[start] + b, third[start] + c, _NEVER)


@njit(cache=True, nogil=True)
def _match_units(
    scores: np.ndarray,
    firsts: np.ndarray,
    sources: np.ndarray,
    states: np.ndarray,
    costs: np.ndarray,
    best_weights: np.ndarray,
    longest: int,
    garbage: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Of the matches that end in a frame, it keeps those that reach the mean of the best `garbage`; 0 keeps all.

    Matches of different lengths are compared with the best way to their start added.
    """
    bands, units = scores.shape[1], len(firsts) - 1
    cells = np.full((bands, len(sources), longest), _NEVER, np.float32)  # start s is kept at s modulo `longest`
    following, matches = cells.copy(), np.empty((units, longest))
    reached, newest, highest = np.full(longest, -np.inf), 0.0, np.empty(max(1, garbage))
    rows, kept = [(0, 0, 0)][:0], [0.0][:0]
    for frame in range(len(scores)):
        slot = frame % longest
        reached[slot], cells[:, :, slot] = newest, _NEVER
        for band in range(bands):
            for unit in range(units):
                cells[band, firsts[unit], slot] = 0
            _step(cells[band], following[band], scores[frame, band], sources, states, costs)
        cells, following = following, cells

        matches[:], highest[:] = 0, -np.inf
        for unit in range(units):
            for band in range(bands):
                for start in range(longest):
                    matches[unit, start] += cells[band, firsts[unit + 1] - 1, start]
            for start in range(longest):
                total, rank = reached[start] + best_weights[unit] + matches[unit, start], len(highest) - 1
                if total > max(highest[rank], _NEVER / 2):
                    while rank and total > highest[rank - 1]:
                        highest[rank], rank = highest[rank - 1], rank - 1
                    highest[rank] = total
        newest = highest[0]
        if newest == -np.inf:
            continue
        threshold = min(newest, highest[highest > -np.inf].mean()) if garbage else _NEVER / 2
        for unit in range(units):
            for start in range(longest):
                if reached[start] + best_weights[unit] + matches[unit, start] >= threshold:
                    rows.append((frame - (slot - start) % longest, frame + 1, unit))
                    kept.append(matches[unit, start])
    return np.array(rows, np.int64).reshape(-1, 3), np.array(kept)


@njit(cache=True, nogil=True)
def _join_units(
    rows: np.ndarray,
    scores: np.ndarray,
    by_unit: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    final: np.ndarray,
    frames: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Level two: the best path through lattice and language model, as its start frames, its arcs and its score."""
    best, came_by = np.full((frames + 1, len(final)), -np.inf), np.zeros((frames + 1, len(final), 2), np.int32)
    best[0, 0] = 0
    for row in range(len(rows)):
        start, end, unit = rows[row]
        for arc in range(by_unit[unit], by_unit[unit + 1]):
            total = best[start, source[arc]] + weight[arc] + scores[row]
            if total > best[end, target[arc]]:
                best[end, target[arc]] = total
                came_by[end, target[arc], 0], came_by[end, target[arc], 1] = start, arc
    node = np.argmax(best[frames] + final)
    score, frame, starts, arcs = best[frames, node] + final[node], frames, [0][:0], [0][:0]
    while frame and score > -np.inf:
        frame, arc = came_by[frame, node, 0], came_by[frame, node, 1]
        starts.append(frame)
        arcs.append(arc)
        node = source[arc]
    return np.array(starts[::-1]), np.array(arcs[::-1]), score
