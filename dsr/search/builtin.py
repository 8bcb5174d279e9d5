"""The engine that needs only numba. It computes on the CPU, whatever device the scores are on."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from dsr.graph.graph import BestPath, Graph
from dsr.search.beam import BeamSearch
from dsr.search.frame_lattice import FrameLattice
from dsr.threads import in_parallel

if TYPE_CHECKING:
    from torch import Tensor


class BuiltinEngine:
    name = "builtin"

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        exempt: Tensor | None = None,
    ) -> Tensor:
        from dsr.search.autograd import total_scores  # here, since a server needs no torch

        return total_scores(graphs, scores, lengths, transitions, beam, exempt)

    def denominator_scores(
        self, graph: Graph, scores: Tensor, lengths: Sequence[int], transitions: Tensor, beam: float, exempt: Tensor
    ) -> Tensor:
        from dsr.search.autograd import denominator_scores

        return denominator_scores(graph, scores, lengths, transitions, beam, exempt)

    def decoder(self, graph: Graph, beam: float, max_active: int) -> BuiltinDecoder:
        return BuiltinDecoder(graph, beam, max_active)


class BuiltinDecoder(BeamSearch):
    """The beam search as an engine's `Decoder`. It takes arrays as well as tensors."""

    def __call__(self, utterances: Sequence[Tensor | np.ndarray]) -> list[BestPath]:
        return in_parallel(self.best_path, map(as_array, utterances))

    def lattice(self, scores: Tensor | np.ndarray, lattice_beam: float) -> FrameLattice:
        return self.frame_lattice(as_array(scores), lattice_beam)


def as_array(scores: Tensor | np.ndarray) -> np.ndarray:
    return scores if isinstance(scores, np.ndarray) else scores.cpu().numpy()
