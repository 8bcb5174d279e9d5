"""The beam search's back-pointers: following them, and freeing those that no token reaches. It releases the GIL."""

from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.graph.graph import Boundary

NONE = -1
_SILENCE = int(Boundary.SILENCE)

BACK_POINTER = np.dtype([("previous", np.int32), ("arc", np.int32), ("frame", np.int64), ("score", np.float64)])
"""A traced arc of a path, and the path's score before it. It always lies after the one that it points to."""


class Landmarks(NamedTuple):
    """The back-pointers of a path that endpoint detection looks at. Each is `NONE` if the path has no such thing."""

    oldest: int
    oldest_word: int
    trailing_silence: int  # where the silence after the newest word begins
    early_boundary: int  # the newest start of a word or silence before a given frame


@njit(cache=True, nogil=True)
def find_landmarks(back_pointers: np.ndarray, newest: int, boundary: np.ndarray, early_frame: int) -> Landmarks:
    """Those of the path that ends in the back-pointer `newest`. `boundary` (arc,) is the graph's."""
    oldest = oldest_word = trailing_silence = early_boundary = NONE
    index = newest
    while index != NONE:
        entry = back_pointers[index]
        if boundary[entry.arc] != _SILENCE:
            oldest_word = index
        elif oldest_word == NONE:
            trailing_silence = index
        if early_boundary == NONE and boundary[entry.arc] and entry.frame < early_frame:
            early_boundary = index
        oldest = index
        index = entry.previous
    if oldest_word == NONE:
        trailing_silence = NONE
    return Landmarks(oldest, oldest_word, trailing_silence, early_boundary)


@njit(cache=True, nogil=True)
def trace_back(back_pointers: np.ndarray, newest: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames, arcs and scores of the path that ends in the back-pointer `newest`, oldest first."""
    length = 0
    index = newest
    while index != NONE:
        length += 1
        index = back_pointers[index].previous

    frames = np.empty(length, np.int64)
    arcs = np.empty(length, np.int64)
    scores = np.empty(length)
    index = newest
    for position in range(length - 1, -1, -1):
        entry = back_pointers[index]
        frames[position] = entry.frame
        arcs[position] = entry.arc
        scores[position] = entry.score
        index = entry.previous
    return frames, arcs, scores


@njit(cache=True, nogil=True)
def collect_garbage(tokens: np.ndarray, back_pointers: np.ndarray) -> int:
    """Move the back-pointers that some token still reaches to the front, and return how many they are."""
    reached = np.zeros(len(back_pointers), np.bool_)
    for token in tokens:
        index = token.back_pointer
        while index != NONE and not reached[index]:
            reached[index] = True
            index = back_pointers[index].previous

    new_index = np.empty(len(back_pointers), np.int32)
    count = 0
    for index in range(len(back_pointers)):
        if reached[index]:
            new_index[index] = count
            back_pointers[count] = back_pointers[index]
            if back_pointers[count].previous != NONE:
                back_pointers[count].previous = new_index[back_pointers[count].previous]
            count += 1
    for token in tokens:
        if token.back_pointer != NONE:
            token.back_pointer = new_index[token.back_pointer]
    return count


@njit(cache=True, nogil=True)
def keep_descendants(tokens: np.ndarray, back_pointers: np.ndarray, root: int) -> int:
    """Move the tokens whose paths hold the back-pointer `root` to the front, and return how many they are."""
    kept = 0
    for token in tokens:
        index = token.back_pointer
        while index > root:
            index = back_pointers[index].previous
        if index == root:
            tokens[kept] = token
            kept += 1
    return kept
