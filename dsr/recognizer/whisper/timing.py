"""The times of words: from Whisper's cross-attention, and from the pauses between them."""

import numpy as np

from dsr.recognizer.whisper.segments import runs

_MEDIAN_POSITIONS = 7


def token_starts(attention: np.ndarray) -> np.ndarray:
    """The position at which each token begins, by dynamic time warping over `attention` (head, token, position)."""
    shares = attention / attention.sum(axis=2, keepdims=True).clip(min=1e-30)
    standard = (shares - shares.mean(axis=1, keepdims=True)) / shares.std(axis=1, keepdims=True).clip(min=1e-30)
    half = _MEDIAN_POSITIONS // 2
    padded = np.pad(standard, ((0, 0), (0, 0), (half, half)), "reflect")
    gains = np.zeros(attention.shape[1:])
    for of_head in padded:
        gains += np.sort(np.lib.stride_tricks.sliding_window_view(of_head, _MEDIAN_POSITIONS, axis=1))[:, :, half]
    return best_path(gains)


def best_path(gains: np.ndarray) -> np.ndarray:
    """The column at which each row is entered, on the path from corner to corner that collects most of `gains`.

    >>> best_path(np.array([[1, 1, -1, -1, -1], [-1, -1, 1, -1, -1], [-1, -1, -1, 1, 1]])).tolist()
    [0, 2, 3]
    """
    sums = gains.cumsum(axis=1)
    totals = [sums[0]]  # of the best path to each cell
    entries = []  # what entering a row at each column is worth, less the row's gains before that column
    for row, row_sums in zip(gains[1:], sums[1:], strict=True):
        above = np.maximum(totals[-1], np.r_[-np.inf, totals[-1][:-1]])
        entries.append(above - row_sums + row)
        totals.append(row_sums + np.maximum.accumulate(entries[-1]))
    starts = np.zeros(len(gains), int)
    column = gains.shape[1] - 1
    for row in range(len(gains) - 1, 0, -1):
        starts[row] = column = int(entries[row - 1][: column + 1].argmax())
        if column and totals[row - 1][column - 1] >= totals[row - 1][column]:
            column -= 1
    return starts


def without_pauses(start: int, end: int, is_pause: np.ndarray) -> tuple[int, int]:
    """Narrow a word's frames to their longest stretch of speech. The attention gives each pause to some word.

    >>> without_pauses(1, 9, np.array([0, 0, 1, 1, 1, 0, 0, 0, 0, 0], bool))
    (5, 9)
    """
    stretches = runs(~is_pause[start:end])
    if not stretches:
        return start, end
    longest = max(stretches, key=lambda stretch: stretch.stop - stretch.start)
    return start + longest.start, start + longest.stop
