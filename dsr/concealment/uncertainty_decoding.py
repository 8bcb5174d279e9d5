"""Gaussian mixtures on features that are known only as a mean and a variance (Ion and Haeb-Umbach, 2.2 and 3.2)."""

import math

import numpy as np
from numba import njit

_NO_NEWS = 0.98  # of the prior's variance; closer to it, equations 12 and 13 divide by nearly zero


def predictive(
    means: np.ndarray, variances: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior over the prior, as the Gaussian of equations 12 and 13. All are (..., feature).

    A posterior as wide as the prior says nothing, and the ratio would not be integrable: its variance is infinite.
    """
    informative = variances < _NO_NEWS * prior_variance
    gained = np.where(informative, prior_variance - variances, 1)
    return (
        np.where(informative, (means * prior_variance - prior_mean * variances) / gained, 0),
        np.where(informative, variances * prior_variance / gained, np.inf),
    )


@njit(cache=True, nogil=True)
def uncertain_scores(
    means: np.ndarray, variances: np.ndarray, centres: np.ndarray, spreads: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """log of the sum of `weights` x N(`means`; `centres`, `spreads` + `variances`), (frame, state).

    The first two are (frame, feature), `weights` is (state, mixture), and the others (feature, state x mixture).
    A feature of infinite variance is left out.
    """
    scores = np.empty((len(means), len(weights)), np.float32)
    for frame in range(len(means)):
        distance, volume = np.zeros(weights.size), np.ones(weights.size)
        for feature in range(means.shape[1]):
            if variances[frame, feature] < np.inf:
                _add_feature(
                    means[frame, feature],
                    variances[frame, feature],
                    centres[feature],
                    spreads[feature],
                    distance,
                    volume,
                )
        for state in range(len(weights)):
            start, total = state * weights.shape[1], 0.0
            nearest = np.inf
            for mixture in range(weights.shape[1]):
                if weights[state, mixture] > 0:
                    nearest = min(nearest, distance[start + mixture])
            for mixture in range(weights.shape[1]):
                if weights[state, mixture] > 0:
                    density = math.exp((nearest - distance[start + mixture]) / 2) / math.sqrt(volume[start + mixture])
                    total += weights[state, mixture] * density
            scores[frame, state] = math.log(total) - nearest / 2
    return scores


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_feature(
    mean: float, variance: float, centres: np.ndarray, spreads: np.ndarray, distance: np.ndarray, volume: np.ndarray
) -> None:
    for gaussian in range(len(centres)):
        total = spreads[gaussian] + variance
        distance[gaussian] += (mean - centres[gaussian]) ** 2 / total
        volume[gaussian] *= 2 * math.pi * total
