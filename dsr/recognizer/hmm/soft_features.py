"""Uncertainty decoding for Gaussians behind split VQ: a lost frame becomes a mean and a variance."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import GaussianMixtures
from dsr.channel import SplitVq
from dsr.concealment.gaps import Gap
from dsr.concealment.uncertainty_decoding import predictive, uncertain_scores
from dsr.frontend import Deltas, Normaliser
from dsr.frontend.deltas import DeltaVariances
from dsr.recognizer.hmm.schemes import Scheme
from dsr.recognizer.hmm.scorer import Run
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.stage import StageStream

SOFT_SCHEMES: tuple[Scheme, ...] = ("uncertainty", "predictive", "extended")


class SoftFeatures:
    """For one stream. The variances pass through the deltas and the normaliser beside the means."""

    def __init__(self, tables: ScoringTables, scheme: Scheme) -> None:
        dequantiser = tables.backend.dequantiser
        deltas, normaliser = cast(tuple[Deltas, Normaliser], dequantiser.stages)
        codebooks = cast(SplitVq, dequantiser.codec).codebooks.cpu()
        self._gaussians = cast(GaussianMixtures, tables.backend.acoustic)
        self._sources = tables.source.extended if scheme == "extended" else tables.source.plain
        self._prior = None if scheme == "uncertainty" else tables.source.prior
        self._delta_variances = StageStream([DeltaVariances(deltas)])
        self._normaliser_variances = normaliser.deviation.cpu().square()
        # For each field, (symbol, 2 x value): its codebook's entries, and their squares.
        self._moments = [
            np.hstack([codebook, codebook.square()], dtype=float)
            for codebook in codebooks.split([source.symbols for source in self._sources])
        ]

    def fill_gaps(self, static: Tensor, runs: Sequence[Run], last: bool) -> np.ndarray:
        """Put the posterior means in the gaps of `static` (frame, value), and give the features' variances."""
        variances = torch.zeros(static.shape)
        start = 0
        for run in runs:
            end = start + (run.frames if isinstance(run, Gap) else len(run))
            if isinstance(run, Gap):
                static[start:end], variances[start:end] = self._posterior(run)
            start = end
        return (self._delta_variances.push(variances[None], last)[0] / self._normaliser_variances).numpy()

    def rescore(self, scores: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None:
        """Replace the `scores` (frame, state) of the frames that a gap has reached. The rest is (frame, feature)."""
        uncertain = variances.any(axis=1)
        if not uncertain.any():
            return
        means = means[uncertain]
        variances = variances[uncertain]
        if self._prior is not None:
            means, variances = predictive(means, variances, *self._prior)
        gaussians = self._gaussians
        scores[uncertain] = uncertain_scores(
            means,
            variances,
            _by_feature(gaussians.means),
            _by_feature(gaussians.variances),
            gaussians.weights.cpu().numpy(),
        )

    def _posterior(self, gap: Gap) -> tuple[Tensor, Tensor]:
        """The means and variances (frame, value) of the lost static features."""
        field_means = []
        field_squares = []
        for field, source in enumerate(self._sources):
            posteriors = source.posteriors(gap.before[:, field].copy(), gap.frames, gap.after[:, field])
            mean, square = np.split(posteriors @ self._moments[field], 2, axis=1)
            field_means.append(mean)
            field_squares.append(square)
        means = torch.from_numpy(np.hstack(field_means))
        squares = torch.from_numpy(np.hstack(field_squares))
        return means, (squares - means.square()).clamp(min=0)


def _by_feature(parameters: Tensor) -> np.ndarray:
    """(state, component, feature) to (feature, state x component)."""
    return parameters.flatten(0, 1).T.contiguous().cpu().numpy()
