"""Gaussian mixtures on features that are known only as a mean and a variance (Ion and Haeb-Umbach, 2.2 and 3.2)."""

import math

import numpy as np
from numba import njit

_UNINFORMATIVE = 0.98  # of the prior's variance; closer to it, equations 12 and 13 divide by nearly zero


def predictive(
    means: np.ndarray, variances: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior over the prior, as the mean and variance of equations 12 and 13. All are (..., feature).

    A posterior as wide as the prior says nothing, and the ratio would not be integrable: its variance is infinite.
    """
    is_informative = variances < _UNINFORMATIVE * prior_variance
    narrowing = np.where(is_informative, prior_variance - variances, 1)
    ratio_means = (means * prior_variance - prior_mean * variances) / narrowing
    ratio_variances = variances * prior_variance / narrowing
    return np.where(is_informative, ratio_means, 0), np.where(is_informative, ratio_variances, np.inf)


@njit(cache=True, nogil=True)
def uncertain_scores(
    means: np.ndarray, variances: np.ndarray, model_means: np.ndarray, model_variances: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Uncertainty decoding: log sum of `weights` x N(`means`; `model_means`, `model_variances` + `variances`).

    The first two are (frame, feature), the model's (feature, state x mixture), `weights` (state, mixture), and the
    result (frame, state). A feature of infinite variance is left out.
    """
    states, mixtures = weights.shape
    scores = np.empty((len(means), states), np.float32)
    for frame in range(len(means)):
        distances = np.zeros(weights.size)  # each Gaussian's squared Mahalanobis distance
        determinants = np.ones(weights.size)  # of 2 pi times its covariance
        for feature in range(means.shape[1]):
            mean = means[frame, feature]
            variance = variances[frame, feature]
            if variance < np.inf:
                _add_feature(mean, variance, model_means[feature], model_variances[feature], distances, determinants)

        for state in range(states):
            first = state * mixtures
            nearest = np.inf
            for mixture in range(mixtures):
                if weights[state, mixture] > 0:
                    nearest = min(nearest, distances[first + mixture])
            total = 0.0
            for mixture in range(mixtures):
                if weights[state, mixture] > 0:
                    gaussian = first + mixture
                    density = math.exp((nearest - distances[gaussian]) / 2) / math.sqrt(determinants[gaussian])
                    total += weights[state, mixture] * density
            scores[frame, state] = math.log(total) - nearest / 2
    return scores


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_feature(
    mean: float,
    variance: float,
    model_means: np.ndarray,
    model_variances: np.ndarray,
    distances: np.ndarray,
    determinants: np.ndarray,
) -> None:
    for gaussian in range(len(model_means)):
        total_variance = model_variances[gaussian] + variance
        distances[gaussian] += (mean - model_means[gaussian]) ** 2 / total_variance
        determinants[gaussian] *= 2 * math.pi * total_variance
