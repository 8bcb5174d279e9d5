"""For one stream, from symbols with gaps to what the search takes: scores, or a few indices and their weights."""

from collections.abc import Iterator
from typing import Literal, Protocol

import numpy as np

from dsr.concealment.gaps import Gap
from dsr.errors import DsrError
from dsr.recognizer.hmm.tables import ScoringTables

Scheme = Literal["repetition", "marginalisation", "uncertainty", "predictive", "extended"]
Evidence = tuple[np.ndarray, np.ndarray | None]
"""Log scores (frame, state) and None; or weights and their indices, both (frame, n)."""


class AcousticScorer(Protocol):
    def hear(self, parts: list[np.ndarray | Gap], last: bool) -> Iterator[Evidence]: ...


def chosen_scheme(scorer: ScoringTables, wanted: Scheme | Literal["auto"]) -> Scheme:
    """`auto` is the last that the model allows."""
    allowed: list[Scheme] = ["marginalisation", "repetition"]
    if "extended" in scorer.sources:
        allowed += ["uncertainty", "predictive", "extended"]
    elif scorer.sources:
        allowed += ["predictive"]
    if wanted != "auto" and wanted not in allowed:
        raise DsrError(
            f"concealment={wanted}: this model's codec and HMMs do not allow it; choose {' or '.join(allowed)}"
        )
    return allowed[-1] if wanted == "auto" else wanted


def listener(scorer: ScoringTables, scheme: Scheme, by_band: bool) -> AcousticScorer:
    if scorer.mixtures is not None:
        return TiedScorer(scorer, scheme)
    from dsr.recognizer.hmm.torch_scorer import TorchScorer

    return TorchScorer(scorer, scheme, by_band)


class TiedScorer:
    """Tied posteriors are linear in the posteriors, so the predictive rule is to score their expectation."""

    def __init__(self, scorer: ScoringTables, scheme: Scheme) -> None:
        self._scorer, self._scheme = scorer, scheme

    def hear(self, parts: list[np.ndarray | Gap], last: bool) -> Iterator[Evidence]:
        scorer = self._scorer
        for part in parts:
            if not isinstance(part, Gap):
                yield self._arrived(part)
            elif self._scheme == "predictive":
                leaders = scorer.sources["plain"][0].posteriors(part.before[:, 0].copy(), part.frames, part.after[:, 0])
                yield scorer.mixed(leaders), None
            elif self._scheme == "repetition" and len(part.before) + len(part.after):
                yield self._arrived(part.repeated())
            else:
                yield np.zeros((part.frames, scorer.states), np.float32), None

    def _arrived(self, symbols: np.ndarray) -> Evidence:
        scorer = self._scorer
        return (scorer.mixed(scorer.floats(symbols)), None) if scorer.levels is None else scorer.few(symbols)
