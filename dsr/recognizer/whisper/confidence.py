"""The probability that a word is right, by logistic regression on the probabilities of Whisper's tokens."""

from collections.abc import Sequence

import numpy as np

COEFFICIENTS = np.array([1.0, 1.0, 0, 0, 0, 0])
"""From `scripts/benchmarks/whisper.py calibrate`, in the order of `word_features`."""

_SUREST = 1e-4


def word_features(log_probabilities: Sequence[float]) -> np.ndarray:
    """The regression's inputs (word, feature), from the log probability of each word of one piece.

    They are one; the logit of the word's probability, and its square root of surprise; that of the word before and the
    word after; and the piece's mean of it.
    """
    surprise = -np.array(log_probabilities).clip(-20, -_SUREST)
    root = np.sqrt(surprise)
    padded = np.pad(root, 1, "mean")
    columns = 1.0, -np.log(np.expm1(surprise)), root, padded[:-2], padded[2:], root.mean()
    return np.stack(np.broadcast_arrays(*columns), axis=1)


def word_confidences(log_probabilities: Sequence[float]) -> np.ndarray:
    """The probability that each word of one piece is right, from Whisper's log probability of each."""
    return 1 / (1 + np.exp(-word_features(log_probabilities) @ COEFFICIENTS))
