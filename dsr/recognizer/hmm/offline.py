"""Searches of whole utterances on the engine, k2 or builtin: best paths in batches, and lattices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from dsr.graph.grammar import Grammar
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.verifier import Verifier
from dsr.scoring.transcript import Transcript
from dsr.search.lattice import Lattice

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class TaggedLattice(Lattice):
    """A lattice whose transcripts have the tags of its grammar."""

    grammar: Grammar

    def nbest(self, n: int) -> list[tuple[Transcript, float]]:
        return [
            (Transcript(transcript.words, self.grammar.tags([word.text for word in transcript.words])), score)
            for transcript, score in super().nbest(n)
        ]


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
            transcript = search.transcript(path, len(scores))
            if self.verifier and transcript:
                score = self.verifier.loop.score(path, search.graph, search.decoding.acoustic_scale * scores)
                transcript = self.verifier.verify(transcript, score)
            transcripts.append(transcript)
        return transcripts

    def lattice(self, scores: np.ndarray, lattice_beam: float) -> Lattice:
        search = self.search
        arcs = search.batch.lattice(self._for_engine(scores), lattice_beam)
        lattice = Lattice.from_frames(arcs, search.graph, search.vocabulary, search.frame_ms)
        return TaggedLattice(lattice.times, lattice.edges, search.grammar)

    def _for_engine(self, scores: np.ndarray) -> Tensor:
        scaled = self.search.scaled(scores)
        if self.search.engine.name == "builtin":
            return cast("Tensor", scaled)  # it takes arrays too, and then needs no torch
        import torch

        return torch.from_numpy(scaled).to(self.device)
