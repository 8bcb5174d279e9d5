"""Forced alignment of one word with the frames that a search gave it. Needs no torch."""

import numpy as np
from numba import njit

from dsr.graph.graph import TRANSITION_TYPES


@njit(cache=True, nogil=True)
def align_word(scores: np.ndarray, states: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Find the best path from the first state of a left-to-right HMM out of its last.

    Args:
        scores: Log scores (frame, state of the model).
        states: The model's states that the HMM goes through, (position,).
        transitions: Log probabilities (position, type) of going 0, 1 and 2 positions on.

    Returns:
        Each frame's position, the log probability of the transition that ends each frame, and the path's score.
        If the frames are too few, the path stops short of the end.
    """
    frames, length = len(scores), len(states)
    steps = np.zeros((frames, length + 1), np.int8)
    totals = np.full(length + 1, -np.inf)
    totals[0] = 0.0
    for frame in range(frames):
        following = np.full(length + 1, -np.inf)
        for position in range(length):
            for step in range(min(TRANSITION_TYPES, length + 1 - position)):
                score = totals[position] + scores[frame, states[position]] + transitions[position, step]
                if score > following[position + step]:
                    following[position + step] = score
                    steps[frame, position + step] = step
        totals = following

    position = length if totals[length] > -np.inf else int(totals.argmax())
    total = totals[position]
    positions = np.empty(frames, np.int64)
    costs = np.empty(frames, np.float32)
    for frame in range(frames - 1, -1, -1):
        step = steps[frame, position]
        position -= step
        positions[frame] = position
        costs[frame] = transitions[position, step]
    return positions, costs, total


@njit(cache=True, nogil=True)
def score_words(
    scores: np.ndarray, silence: np.ndarray, states: np.ndarray, transitions: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Score several HMMs on the same frames, each with any silence before and after it.

    Args:
        scores: Log scores (frame, state of the model).
        silence: The score of silence, (frame,).
        states: As for `align_word`, of all HMMs one after another.
        transitions: The same.
        offsets: Where each HMM begins in those two, and where the last ends, (HMM + 1,).

    Returns:
        The score of each one's best path, (HMM,).
    """
    best = np.empty(len(offsets) - 1)
    totals = np.empty(len(states) + 1)
    for hmm in range(len(best)):
        first, end = offsets[hmm], offsets[hmm + 1]
        totals[first : end + 1] = -np.inf
        waiting = 0.0
        for frame in range(len(scores)):
            totals[first] = max(totals[first], waiting)
            waiting += silence[frame]
            totals[end] += silence[frame]
            for position in range(end - 1, first - 1, -1):  # backwards, so that no path moves twice in a frame
                score = totals[position] + scores[frame, states[position]]
                totals[position] = score + transitions[position, 0]
                for step in range(1, min(TRANSITION_TYPES, end + 1 - position)):
                    totals[position + step] = max(totals[position + step], score + transitions[position, step])
        best[hmm] = totals[end]
    return best
