"""The acoustic scorer for tied posteriors, in numpy alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from dsr.concealment.gaps import Gap
from dsr.recognizer.hmm.schemes import Scheme
from dsr.recognizer.hmm.scorer import Run, Scores, SparseScores, tied_scores
from dsr.recognizer.hmm.tables import ScoringTables


class TiedScorer:
    def __init__(self, tables: ScoringTables, scheme: Scheme) -> None:
        assert tables.mixtures is not None
        self._tables = tables
        self._mixtures = tables.mixtures
        self._scheme = scheme

    def accept(self, runs: Sequence[Run], last: bool) -> Iterator[Scores]:
        for run in runs:
            yield self._conceal(run) if isinstance(run, Gap) else self._score(run)

    def _score(self, symbols: np.ndarray) -> Scores:
        if self._tables.levels is None:
            return tied_scores(self._tables.uncoded(symbols), self._mixtures)
        weights, indices = self._tables.sparse(symbols)
        return SparseScores(weights, indices, self._mixtures, self._tables.has_relative_levels)

    def _conceal(self, gap: Gap) -> Scores:
        if self._scheme == "predictive":
            # A tied state's likelihood is linear in the posteriors, so the predictive rule scores their expectation.
            top_class = self._tables.source.plain[0]
            expected = top_class.posteriors(gap.before[:, 0].copy(), gap.frames, gap.after[:, 0])
            return tied_scores(expected, self._mixtures)
        has_neighbour = len(gap.before) > 0 or len(gap.after) > 0
        if self._scheme == "repetition" and has_neighbour:
            return self._score(gap.repeated())
        return np.zeros((gap.frames, self._tables.states), np.float32)  # marginalised: all states are equally likely
