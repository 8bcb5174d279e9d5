"""Searches of whole utterances on the engine, k2 or builtin: best paths in batches, and lattices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, cast

import numpy as np

from dsr.graph.acceptor import Acceptor
from dsr.graph.grammar import GARBAGE, Grammar
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.verifier import Verifier
from dsr.scoring.transcript import Transcript
from dsr.search.lattice import Lattice

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class VerifiedLattice(Lattice):
    """A lattice whose transcripts have their grammar's tags, and agree with the server's own result.

    The lattice itself knows nothing of rejection, or of one command after another.
    """

    grammar: Grammar
    result: Transcript
    is_rescored: bool = False

    def best(self) -> Transcript:
        best = super().best()
        is_verified = self.grammar.is_rules or self.result.confidence is not None
        return self.result if is_verified and best != self.result and not self.is_rescored else best

    def nbest(self, n: int) -> list[tuple[Transcript, float]]:
        if self.result.rejected:
            return [(self.result, score) for _, score in super().nbest(1)]
        return [(self._interpreted(transcript), score) for transcript, score in super().nbest(n)]

    def rescored(self, grammar: Acceptor) -> VerifiedLattice:
        lattice = super().rescored(grammar)
        return replace(self, times=lattice.times, edges=lattice.edges, is_rescored=True)

    def _interpreted(self, hypothesis: Transcript) -> Transcript:
        result = self.result
        words = [word for word in hypothesis.words if word.text != GARBAGE]
        if Transcript(words) == result:  # no other hypothesis has been verified
            return Transcript(words, result.tags, result.confidence, False, result.commands, result.unmatched)
        runs = groupby(word.text for word in hypothesis.words)
        sentence = [word for text, run in runs for word in ([text] if text == GARBAGE else run)]
        return Transcript(words, self.grammar.tags(sentence))


@dataclass(frozen=True)
class OfflineDecoder:
    """It takes an acoustic scorer's log scores (frame, state), or (frame, band, state)."""

    search: GraphSearch
    verifier: Verifier | None
    device: str

    def decode(self, utterances: Sequence[np.ndarray]) -> list[Transcript]:
        search = self.search
        paths = search.batch([self._for_engine(scores) for scores in utterances])
        transcripts = []
        for path, scores in zip(paths, utterances, strict=True):
            if self.verifier:
                history = self.verifier.new_history()
                history.append(scores)
                transcripts.append(self.verifier.judge(path, history, len(scores)))
            else:
                transcripts.append(search.transcript(path, len(scores)))
        return transcripts

    def lattice(self, scores: np.ndarray, lattice_beam: float, result: Transcript) -> Lattice:
        search = self.search
        arcs = search.batch.lattice(self._for_engine(scores), lattice_beam)
        lattice = Lattice.from_frames(arcs, search.graph, search.vocabulary, search.frame_ms)
        return VerifiedLattice(lattice.times, lattice.edges, search.grammar, result)

    def _for_engine(self, scores: np.ndarray) -> Tensor:
        scaled = self.search.scaled(scores)
        if self.search.engine.name == "builtin":
            return cast("Tensor", scaled)  # it takes arrays too, and then needs no torch
        import torch

        return torch.from_numpy(scaled).to(self.device)
