"""The free loop over all HMM states: the competitor of a hypothesis, and the detector of speech. Needs no torch.

Any state may follow any other, at a cost. Without that cost the loop would follow every flicker of noise, and no word
could come close to it. The states of silence count as one.
"""

import numpy as np
from numba import njit

from dsr.search.beam import Mixtures
from dsr.search.sparse_frames import mix, take_logs

SWITCH_COST = np.float32(2.1)
"""Of each change of state, in the units of scaled scores."""


class FreeLoop:
    """The Viterbi search of one stream in the loop.

    It gives each frame's *gain*: the rise of the loop's best score, less the score of silence. Gains are 0 in silence.
    """

    def __init__(self, states: int, silence_states: np.ndarray) -> None:
        self._silence_states = silence_states
        self._totals = np.full(states, -SWITCH_COST)  # each state's best score, relative to the best of all
        self._totals[silence_states] = 0

    def advance(self, scores: np.ndarray) -> np.ndarray:
        """Search the next scaled scores (frame, state), and return the gains (frame,)."""
        return _dense_gains(self._totals, self._silence_states, np.array(scores, np.float32))

    def advance_sparse(self, mixtures: Mixtures, classes: np.ndarray, posteriors: np.ndarray) -> np.ndarray:
        """Search the next frames, given as to `ActiveTokens.advance_sparse`, and return the gains (frame,)."""
        return _sparse_gains(self._totals, self._silence_states, classes, posteriors, mixtures.table, mixtures.scale)


@njit(cache=True, nogil=True)
def strongest_run(values: np.ndarray) -> float:
    """Return the highest sum of consecutive values, which is at least 0."""
    best = running = 0.0
    for value in values:
        running = max(0.0, running + value)
        best = max(best, running)
    return best


@njit(cache=True, nogil=True)
def _dense_gains(totals: np.ndarray, silence_states: np.ndarray, scores: np.ndarray) -> np.ndarray:
    gains = np.empty(len(scores), np.float32)
    for frame in range(len(scores)):
        gains[frame] = _step(totals, silence_states, scores[frame])
    return gains


@njit(cache=True, nogil=True)
def _sparse_gains(
    totals: np.ndarray,
    silence_states: np.ndarray,
    classes: np.ndarray,
    posteriors: np.ndarray,
    weights: np.ndarray,
    scale: float,
) -> np.ndarray:
    gains = np.empty(len(classes), np.float32)
    scores = np.empty(len(totals), np.float32)
    for frame in range(len(classes)):
        mix(scores, classes[frame], posteriors[frame], weights)
        take_logs(scores, np.float32(scale))
        gains[frame] = _step(totals, silence_states, scores)
    return gains


@njit(cache=True, nogil=True)
def _step(totals: np.ndarray, silence_states: np.ndarray, scores: np.ndarray) -> np.float32:
    """Advance `totals` (state,) by one frame, whose `scores` (state,) are overwritten, and return its gain."""
    silence = scores[silence_states[0]]
    for state in silence_states:
        silence = max(silence, scores[state])
    for state in silence_states:
        scores[state] = silence
    best = np.float32(-np.inf)
    for state in range(len(totals)):
        totals[state] = max(totals[state], -SWITCH_COST) + scores[state]
        best = max(best, totals[state])
    totals -= best
    return best - silence
