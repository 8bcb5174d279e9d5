"""The inner loops of the two-level search. They release the GIL."""

from typing import NamedTuple

import numpy as np
from numba import njit

NEVER = np.float32(-1e30)  # vector instructions are not promised to handle infinities


class UnitModels(NamedTuple):
    """The HMMs of all words and silences, in the cells of a `WordGraph`."""

    firsts: np.ndarray  # (unit + 1,)
    sources: np.ndarray  # (cell, type)
    pdf_ids: np.ndarray  # (cell, type) that of the source
    costs: np.ndarray  # (cell, type) one band's share of the transition's log probability
    best_weights: np.ndarray  # (unit,) the highest weight that the language model gives each


class UnitArcs(NamedTuple):
    """The arcs of a `WordGraph` in the order of their units."""

    by_unit: np.ndarray  # (unit + 1,) the arcs of unit u are by_unit[u]:by_unit[u + 1]
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    final: np.ndarray  # (node,)


@njit(cache=True, nogil=True)
def match_units(models: UnitModels, scores: np.ndarray, longest: int, garbage: int) -> tuple[np.ndarray, np.ndarray]:
    """Level one, on scores (frame, band, pdf): rows of start, end and unit, and the score of each such match.

    Of the matches that end in a frame, it keeps those that reach the mean of the best `garbage`; 0 keeps all.
    Matches of different lengths are compared with the best way to their start added.
    """
    bands = scores.shape[1]
    units = len(models.firsts) - 1
    # A match that starts in frame s is kept in the slot s modulo `longest`.
    cells = np.full((bands, len(models.sources), longest), NEVER, np.float32)
    next_cells = cells.copy()
    matches = np.empty((units, longest))
    score_at_start = np.full(longest, -np.inf)
    best_totals = np.zeros(max(1, garbage))  # of the matches that end in the newest frame, in falling order

    rows = []
    row_scores = []
    for frame in range(len(scores)):
        new_slot = frame % longest
        score_at_start[new_slot] = best_totals[0]
        cells[:, :, new_slot] = NEVER
        for band in range(bands):
            for unit in range(units):
                cells[band, models.firsts[unit], new_slot] = 0
            _viterbi_step(models, cells[band], next_cells[band], scores[frame, band])
        cells, next_cells = next_cells, cells

        matches[:] = 0
        best_totals[:] = -np.inf
        for unit in range(units):
            for band in range(bands):
                for slot in range(longest):
                    matches[unit, slot] += cells[band, models.firsts[unit + 1] - 1, slot]
            for slot in range(longest):
                total = score_at_start[slot] + models.best_weights[unit] + matches[unit, slot]
                if total > max(best_totals[-1], NEVER / 2):
                    _insert_in_order(best_totals, total)
        if best_totals[0] == -np.inf:
            continue

        threshold = min(best_totals[0], best_totals[best_totals > -np.inf].mean()) if garbage else NEVER / 2
        for unit in range(units):
            for slot in range(longest):
                if score_at_start[slot] + models.best_weights[unit] + matches[unit, slot] >= threshold:
                    rows.append((frame - (new_slot - slot) % longest, frame + 1, unit))
                    row_scores.append(matches[unit, slot])
    return np.array(rows, np.int64).reshape(-1, 3), np.array(row_scores)


@njit(cache=True, nogil=True)
def join_units(
    arcs: UnitArcs, rows: np.ndarray, row_scores: np.ndarray, frames: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Level two: the best path through the matches and the language model, as the first four fields of a `BestPath`."""
    best = np.full((frames + 1, len(arcs.final)), -np.inf)
    best[0, 0] = 0
    start_of = np.zeros(best.shape, np.int32)  # these two are the back-pointers
    arc_of = np.zeros(best.shape, np.int32)
    for row in range(len(rows)):
        start, end, unit = rows[row]
        for arc in range(arcs.by_unit[unit], arcs.by_unit[unit + 1]):
            target = arcs.target[arc]
            total = best[start, arcs.source[arc]] + arcs.weight[arc] + row_scores[row]
            if total > best[end, target]:
                best[end, target] = total
                start_of[end, target] = start
                arc_of[end, target] = arc

    node = np.argmax(best[frames] + arcs.final)
    score = best[frames, node] + arcs.final[node]
    frame = frames
    path_frames = []
    path_arcs = []
    path_scores = []
    while frame and score > -np.inf:
        arc = arc_of[frame, node]
        frame = start_of[frame, node]
        node = arcs.source[arc]
        path_frames.append(frame)
        path_arcs.append(arc)
        path_scores.append(best[frame, node])
    return np.array(path_frames[::-1], np.int64), np.array(path_arcs[::-1]), np.array(path_scores[::-1]), score


@njit(cache=True, nogil=True, fastmath=True)
def _viterbi_step(models: UnitModels, cells: np.ndarray, next_cells: np.ndarray, scores: np.ndarray) -> None:
    """One band through one frame's scores (pdf,), for all start frames at once. The cells are (cell, slot)."""
    for cell in range(len(cells)):
        # The three types of transition are written out, so that the loop over the slots is vectorised.
        looping = cells[models.sources[cell, 0]]
        moving = cells[models.sources[cell, 1]]
        skipping = cells[models.sources[cell, 2]]
        loop_score = scores[models.pdf_ids[cell, 0]] + models.costs[cell, 0]
        move_score = scores[models.pdf_ids[cell, 1]] + models.costs[cell, 1]
        skip_score = scores[models.pdf_ids[cell, 2]] + models.costs[cell, 2]
        result = next_cells[cell]
        for slot in range(len(result)):
            result[slot] = max(
                looping[slot] + loop_score, moving[slot] + move_score, skipping[slot] + skip_score, NEVER
            )


@njit(cache=True, nogil=True)
def _insert_in_order(falling: np.ndarray, value: float) -> None:
    """Put a value in its place, and drop the last."""
    rank = len(falling) - 1
    while rank and value > falling[rank - 1]:
        falling[rank] = falling[rank - 1]
        rank -= 1
    falling[rank] = value
