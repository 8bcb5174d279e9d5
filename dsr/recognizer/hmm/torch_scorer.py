"""The acoustic scorer for any acoustic model, through the torch backend."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from dsr.concealment.gaps import Gap
from dsr.errors import DsrError
from dsr.recognizer.hmm.schemes import Scheme
from dsr.recognizer.hmm.scorer import Run, Scores
from dsr.recognizer.hmm.soft_features import SOFT_SCHEMES, SoftFeatures
from dsr.recognizer.hmm.tables import ScoringTables


class TorchScorer:
    def __init__(self, tables: ScoringTables, scheme: Scheme, by_band: bool) -> None:
        self._backend = tables.backend
        self._fields = tables.fields
        self._scheme = scheme
        self._by_band = by_band
        self._push_to_stages = tables.backend.dequantiser.stream()
        self._soft = SoftFeatures(tables, scheme) if scheme in SOFT_SCHEMES else None
        self._marginalised: list[bool] = []  # for each frame that is still within the stages

    def accept(self, runs: Sequence[Run], last: bool) -> Iterator[Scores]:
        filled = [np.zeros((0, self._fields), np.int64)]
        for run in runs:
            symbols = run.repeated() if isinstance(run, Gap) else run
            filled.append(symbols)
            self._marginalised += [self._marginalises(run)] * len(symbols)

        scores = self._score(np.concatenate(filled), runs, last)
        scores[np.array(self._marginalised[: len(scores)], bool)] = 0
        del self._marginalised[: len(scores)]
        if np.isnan(scores).any():
            raise DsrError("a packet holds numbers that no front end gives; resend it")
        yield scores

    @torch.no_grad()
    def _score(self, symbols: np.ndarray, runs: Sequence[Run], last: bool) -> np.ndarray:
        static = self._backend.dequantiser.decode(torch.from_numpy(symbols).to(self._backend.device))
        variances = self._soft.fill_gaps(static, runs, last) if self._soft else None
        values = self._push_to_stages(static[None], last)[0]
        scores = self._backend.score_values(values, self._by_band).cpu().numpy()
        if self._soft and variances is not None:
            self._soft.rescore(scores, values.cpu().numpy(), variances)
        return scores

    def _marginalises(self, run: Run) -> bool:
        """A gap with no neighbour leaves nothing to repeat or to predict from."""
        if not isinstance(run, Gap):
            return False
        return self._scheme == "marginalisation" or len(run.before) + len(run.after) == 0
