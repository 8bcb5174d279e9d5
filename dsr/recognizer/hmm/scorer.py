"""The interface of an acoustic scorer (Kaldi's decodable): one stream's symbols in, the HMM states' scores out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsr.concealment.gaps import Gap
from dsr.search.sparse_frames import log_scores

_FLOOR = np.float32(1e-20)  # keeps the logarithm finite

Run = np.ndarray | Gap
"""Symbols (frame, field) that arrived one after another, or a gap of lost frames."""


@dataclass(frozen=True)
class SparseScores:
    """Frames of tied posteriors that are still a few weights each. The search mixes them for its active states only."""

    weights: np.ndarray  # (frame, n)
    indices: np.ndarray  # (frame, n)
    mixtures: np.ndarray  # (index, state)
    is_relative: bool  # whether the weights are ratios to the best posterior, which changes no path's rank

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, frames: slice) -> "SparseScores":
        return SparseScores(self.weights[frames], self.indices[frames], self.mixtures, self.is_relative)

    def to_dense(self) -> np.ndarray:
        """Log scores (frame, state)."""
        return log_scores(self.indices, self.weights, self.mixtures, self.is_relative)


Scores = np.ndarray | SparseScores
"""An array holds log scores (frame, state), or (frame, band, state) for a search that keeps the bands apart."""


class AcousticScorer(Protocol):
    def accept(self, runs: Sequence[Run], last: bool) -> Iterator[Scores]:
        """The scores of the frames that are complete now, with the gaps concealed. `last` flushes the look-ahead."""


def tied_scores(posteriors: np.ndarray, mixtures: np.ndarray) -> np.ndarray:
    """(frame, index) and (index, state) to log scores (frame, state).

    `acoustic.tied` has the same formula in torch, for training, and `search.tokens` for one state at a time.
    """
    return np.log(posteriors @ mixtures + _FLOOR)
