"""The probability that a word is right, by logistic regression on the probabilities of Whisper's tokens."""

from collections.abc import Sequence

import numpy as np

COEFFICIENTS = np.array([1.232, 0.813, 0.14, -0.714, -0.896, -0.202])
"""In the order of `word_features`. From `scripts/benchmarks/whisper_server.py calibrate --whisper small base --every 7`
on the development speakers of LibriSpeech's dev-clean and dev-other, with `dictation-1`."""

_SUREST = 1e-4


def word_features(log_probabilities: Sequence[float]) -> np.ndarray:
    """The regression's inputs (word, feature), from the log probability of each word of one piece.

    They are a constant; the logit of the word's probability; and the square root of the negative log probability, for
    the word, the word before, the word after, and the piece on average.
    """
    surprise = -np.array(log_probabilities).clip(-20, -_SUREST)
    root = np.sqrt(surprise)
    padded = np.pad(root, 1, "mean")
    columns = 1.0, -np.log(np.expm1(surprise)), root, padded[:-2], padded[2:], root.mean()
    return np.stack(np.broadcast_arrays(*columns), axis=1)


def word_confidences(log_probabilities: Sequence[float]) -> np.ndarray:
    """The probability that each word of one piece is right, from Whisper's log probability of each."""
    return 1 / (1 + np.exp(-word_features(log_probabilities) @ COEFFICIENTS))
