"""The listener for any acoustic model, with soft features for Gaussians behind split VQ."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import torch

from dsr.acoustic import GaussianMixtures
from dsr.channel import SplitVq
from dsr.concealment.gaps import Gap
from dsr.concealment.uncertainty_decoding import predictive, uncertain_scores
from dsr.errors import DsrError
from dsr.frontend import Deltas, Normaliser
from dsr.frontend.deltas import DeltaVariances
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.tied_scorer import Evidence, Scheme
from dsr.stage import StageStream


class TorchScorer:
    def __init__(self, scorer: ScoringTables, scheme: Scheme, by_band: bool) -> None:
        self._parts, self._stages, self._by_band = scorer.torch, scorer.torch.receiver.stream(), by_band
        self._soft = _SoftFeatures(scorer, scheme) if scheme in ("uncertainty", "predictive", "extended") else None
        self._marginalises, self._fields = scheme == "marginalisation", scorer.fields
        self._ignored = np.zeros(0, bool)  # for the frames that are still within the stages

    def hear(self, parts: list[np.ndarray | Gap], last: bool) -> Iterator[Evidence]:
        filled = [part.repeated() if isinstance(part, Gap) else part for part in parts]
        symbols = torch.from_numpy(np.concatenate([np.zeros((0, self._fields), np.int64), *filled]))
        ignored = np.repeat([self._ignores(part) for part in parts], list(map(len, filled))).astype(bool)
        with torch.no_grad():
            values = self._parts.receiver.decode(symbols.to(self._parts.transitions.logits.device))
            variances = self._soft.fill(values, parts, last) if self._soft else None
            values = self._stages(values[None], last)[0]
            scores = self._parts.of_values(values, self._by_band).cpu().numpy()
        if self._soft and variances is not None:
            self._soft.rescore(scores, values.cpu().numpy(), variances)
        ignored, self._ignored = np.split(np.concatenate([self._ignored, ignored]), [len(scores)])
        scores[ignored] = 0
        if np.isnan(scores).any():
            raise DsrError("a packet holds numbers that no front end gives; resend it")
        yield scores, None

    def _ignores(self, part: np.ndarray | Gap) -> bool:
        return isinstance(part, Gap) and (self._marginalises or not len(part.before) + len(part.after))


class _SoftFeatures:
    def __init__(self, scorer: ScoringTables, scheme: Scheme) -> None:
        receiver, self._gaussians = scorer.torch.receiver, cast(GaussianMixtures, scorer.torch.acoustic)
        deltas, normaliser = cast(tuple[Deltas, Normaliser], receiver.stages)
        codec = cast(SplitVq, receiver.codec)
        self._sources = scorer.sources["extended" if scheme == "extended" else "plain"]
        books = codec.codebooks.cpu().split([source.symbols for source in self._sources])
        self._moments = [np.hstack([book, book.square()], dtype=float) for book in books]
        self._stages, self._units = StageStream([DeltaVariances(deltas)]), normaliser.deviation.cpu().square()
        self._prior = None if scheme == "uncertainty" else scorer.tree["source"]["prior"]

    def fill(self, values: torch.Tensor, parts: list[np.ndarray | Gap], last: bool) -> np.ndarray:
        """Put the posterior means in the gaps of the static `values`, and give the variances of what they become."""
        variances, start = torch.zeros(values.shape), 0
        for part in parts:
            end = start + (part.frames if isinstance(part, Gap) else len(part))
            if isinstance(part, Gap):
                moments = [
                    source.posteriors(part.before[:, field].copy(), part.frames, part.after[:, field]) @ table
                    for field, (source, table) in enumerate(zip(self._sources, self._moments, strict=True))
                ]
                means, squares = (
                    torch.from_numpy(np.hstack(list(half))) for half in np.split(np.array(moments), 2, axis=2)
                )
                values[start:end], variances[start:end] = means, (squares - means.square()).clamp(min=0)
            start = end
        return (self._stages.push(variances[None], last)[0] / self._units).numpy()

    def rescore(self, scores: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None:
        """Replace the scores of the frames that a gap has reached."""
        if not (unsure := variances.any(axis=1)).any():
            return
        means, variances = means[unsure], variances[unsure]
        if self._prior is not None:
            means, variances = predictive(means, variances, *self._prior)
        gaussians = self._gaussians
        centres, spreads = [
            part.flatten(0, 1).T.contiguous().cpu().numpy() for part in (gaussians.means, gaussians.variances)
        ]
        scores[unsure] = uncertain_scores(means, variances, centres, spreads, gaussians.weights.cpu().numpy())
