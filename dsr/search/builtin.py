"""The engine that needs only numba. It computes on the CPU, whatever device the scores are on."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, NoReturn

from dsr.errors import DsrError
from dsr.graph.graph import BestPath, Graph
from dsr.search.beam import BeamSearch
from dsr.threads import in_parallel

if TYPE_CHECKING:
    from torch import Tensor

NEEDS_K2 = "lattices, n-best lists, confidences and rescoring need the k2 engine; install k2 and use engine k2"


class BuiltinEngine:
    name = "builtin"

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        spared: Tensor | None = None,
    ) -> Tensor:
        from dsr.search.autograd import TotalScores  # here, since a server needs no torch

        return TotalScores.apply(scores, transitions, graphs, lengths, beam, spared)

    def decoder(self, graph: Graph, beam: float, max_active: int) -> BuiltinDecoder:
        return BuiltinDecoder(graph, beam, max_active)


class BuiltinDecoder(BeamSearch):
    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        return in_parallel(self.best_path, [scores.cpu().numpy() for scores in utterances])

    def lattice(self, scores: Tensor, lattice_beam: float) -> NoReturn:
        raise DsrError(NEEDS_K2)
