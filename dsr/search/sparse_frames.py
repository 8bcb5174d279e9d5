"""The scores of `TiedPosteriors.forward` from a frame's few posteriors, without torch, in loops that vectorise."""

import math

import numpy as np
from numba import njit

_TINY = 1e-20
_MANTISSA_BITS = 23
_ROOT_OF_A_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LOG_2 = np.float32(math.log(2))
_ONE = np.float32(1)
_SERIES = tuple(np.float32(2 / power) for power in (9, 7, 5, 3, 1))


@njit(cache=True, nogil=True)
def mix(likelihoods: np.ndarray, classes: np.ndarray, posteriors: np.ndarray, weights: np.ndarray) -> np.float32:
    """Fill `likelihoods` (pdf,) from a frame's classes and posteriors (n,), and return the highest.

    `weights` is (class, pdf).
    """
    likelihoods[:] = _TINY
    for rank in range(len(classes)):
        posterior = posteriors[rank]
        if not posterior:  # the posteriors fall, so no later one was sent either
            break
        class_weights = weights[classes[rank]]
        for pdf_id in range(len(likelihoods)):
            likelihoods[pdf_id] += posterior * class_weights[pdf_id]
    bits = likelihoods.view(np.int32)  # positive floats are in the order of their bits, whose maximum vectorises
    highest = np.int32(0)
    for pdf_id in range(len(bits)):
        highest = max(highest, bits[pdf_id])
    return np.int32(highest).view(np.float32)


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy")
def log(value: np.float32) -> np.float32:
    """The natural logarithm of a positive, normal number. Unlike a call of the C library's, a loop over it vectorises.

    With value = 2^exponent x mantissa, it is exponent x log 2 + 2 artanh((mantissa - 1) / (mantissa + 1)).
    """
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_OF_A_HALF) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    square = ratio * ratio
    series = (((_SERIES[0] * square + _SERIES[1]) * square + _SERIES[2]) * square + _SERIES[3]) * square + _SERIES[4]
    return np.float32(exponent) * _LOG_2 + ratio * series


@njit(cache=True, nogil=True, error_model="numpy")
def take_logs(likelihoods: np.ndarray, scale: np.float32) -> None:
    """Turn likelihoods (pdf,) into scaled scores, in place."""
    for pdf_id in range(len(likelihoods)):
        likelihoods[pdf_id] = scale * log(likelihoods[pdf_id])


@njit(cache=True, nogil=True)
def log_scores(classes: np.ndarray, posteriors: np.ndarray, weights: np.ndarray, normalise: bool) -> np.ndarray:
    """Return the scores (frame, pdf) of classes and posteriors (frame, n), which `normalise` makes sum to one."""
    scores = np.empty((len(classes), weights.shape[1]), np.float32)
    for frame in range(len(classes)):
        total = posteriors[frame].sum() if normalise else _ONE
        mix(scores[frame], classes[frame], posteriors[frame] / total, weights)
        take_logs(scores[frame], _ONE)
    return scores
