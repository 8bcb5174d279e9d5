"""The builtin engine's forward-backward algorithm, over the flat arrays of a `Graph`. It releases the GIL.

It multiplies probabilities that are rescaled at every frame, which is much faster than adding logarithms.
"""

import math

import numpy as np
from numba import njit

# These two keep every product within float64's range.
_WIDEST_BEAM = 230.0  # below the frame's best path
_LOWEST_SCORE = -300.0  # below the frame's best state
_NEGLIGIBLE = 1e-11  # a posterior that float32 gradients cannot show


@njit(cache=True, nogil=True)
def _frames_to_end(offsets: np.ndarray, target: np.ndarray, final: np.ndarray, limit: int) -> np.ndarray:
    """For each node, the fewest frames on a path to a final node; `limit` if that is more."""
    needed = np.where(final > -np.inf, 0, limit)
    changed = True
    while changed:
        changed = False
        for node in range(len(final) - 1, -1, -1):
            for arc in range(offsets[node], offsets[node + 1]):
                if needed[target[arc]] + 1 < needed[node]:
                    needed[node], changed = needed[target[arc]] + 1, True
    return needed


@njit(cache=True, nogil=True)
def forward_backward(
    offsets: np.ndarray,
    target: np.ndarray,
    state: np.ndarray,
    weight: np.ndarray,
    final: np.ndarray,
    scores: np.ndarray,
    beam: float,
    spared: np.ndarray,
    occupancy: np.ndarray,
    arc_counts: np.ndarray,
) -> float:
    """The log sum over the paths within `beam` for `scores` (frame, state), or -inf if there is none.

    The beam drops no path in the frames and states that `spared` marks; it may have no rows.
    Its gradients are added to `occupancy` (frame, state) and `arc_counts` (arc,).
    """
    frames, nodes = len(scores), len(final)
    # Unsigned indices spare numba the test for negative ones.
    offsets, target, state = offsets.view(np.uint32), target.view(np.uint32), state.view(np.uint32)
    # Paths that cannot end in time are dropped first, so that the beam never keeps only those.
    needed = _frames_to_end(offsets, target, final, frames + 1)
    probability = np.exp(weight.astype(np.float64))
    emission = np.full(scores.shape, -1.0)  # computed when first used
    scale, narrowing, widest = np.empty(frames), math.exp(-min(beam, _WIDEST_BEAM)), math.exp(-_WIDEST_BEAM)

    # The nodes that are alive before frame t, with their forward values, are at starts[t]:starts[t + 1].
    alive, alpha = np.empty((frames + 1) * nodes, np.uint32), np.empty((frames + 1) * nodes)
    starts = np.zeros(frames + 2, np.int64)
    alive[0], alpha[0], starts[1] = 0, 1.0, 1
    arriving, total = np.zeros(nodes), 0.0
    safe, unmarked = np.zeros(nodes, np.bool_), np.zeros(scores.shape[1], np.bool_)
    for frame in range(frames):
        row, emitted, shift = scores[frame], emission[frame], float(scores[frame].max())
        marked = spared[frame] if len(spared) else unmarked
        for index in range(starts[frame], starts[frame + 1]):
            node, before = alive[index], alpha[index]
            for arc in range(offsets[node], offsets[node + 1]):
                column = state[arc]
                if emitted[column] < 0:
                    emitted[column] = (
                        math.exp(max(row[column] - shift, _LOWEST_SCORE)) if row[column] > -np.inf else 0.0
                    )
                arriving[target[arc]] += before * probability[arc] * emitted[column]
                if marked[column]:
                    safe[target[arc]] = True
        best = 0.0
        for node in range(nodes):
            if needed[node] >= frames - frame:
                arriving[node] = 0.0
            best = max(best, arriving[node])
        if not best > 0:
            return -np.inf
        count, scale[frame] = starts[frame + 1], 1 / best
        for node in range(nodes):
            if arriving[node] > best * (widest if safe[node] else narrowing):
                alive[count], alpha[count] = node, arriving[node] * scale[frame]
                count += 1
            arriving[node], safe[node] = 0.0, False
        starts[frame + 2] = count
        total += shift + math.log(best)

    later, beta = np.zeros(nodes), np.zeros(nodes)
    last = alive[starts[frames] : starts[frames + 1]]
    later[last] = np.exp(final[last].astype(np.float64))
    ending = (later[last] * alpha[starts[frames] : starts[frames + 1]]).sum()
    if not ending > 0:
        return -np.inf
    later = later / ending
    for frame in range(frames - 1, -1, -1):
        beta[:] = 0.0
        emitted, visits, rescale = emission[frame], occupancy[frame], scale[frame]
        for index in range(starts[frame], starts[frame + 1]):
            node, before, leaving = alive[index], alpha[index], 0.0
            for arc in range(offsets[node], offsets[node + 1]):
                onward = later[target[arc]] * rescale * emitted[state[arc]] * probability[arc]
                if before * onward > _NEGLIGIBLE:
                    visits[state[arc]] += before * onward
                    arc_counts[arc] += before * onward
                    leaving += onward
            beta[node] = leaving
        later, beta = beta, later
    return total + math.log(ending)
