"""What an engine does, and how one is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Protocol

from dsr.errors import DsrError
from dsr.graph.graph import BestPath, Graph
from dsr.search.builtin import BuiltinEngine

if TYPE_CHECKING:
    from torch import Tensor

    from dsr.search.lattice import FrameLattice


class Decoder(Protocol):
    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        """The best path for each utterance's scores (frame, state)."""

    def lattice(self, scores: Tensor, lattice_beam: float) -> FrameLattice: ...


class Engine(Protocol):
    name: str

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        spared: Tensor | None = None,
    ) -> Tensor:
        """Each utterance's log sum over the paths of its graph, (batch,); -inf, with no gradient, if there are none.

        Differentiable in `scores` (batch, frame, state) and in the log probabilities `transitions` (transition,).
        The gradients are the expected counts of Baum-Welch. Paths that fall `beam` below the best may be left out,
        but not for a moment's weakness in the places that `spared` (batch, frame, state) marks.
        """

    def decoder(self, graph: Graph, beam: float, max_active: int) -> Decoder:
        """For a graph whose weights already hold the transitions."""


def choose_engine(name: str = "auto") -> Engine:
    """`k2`, `builtin`, or `auto`: k2 whenever it imports."""
    if name not in ("auto", "k2", "builtin"):
        raise DsrError(f"engine={name}: no such engine; choose auto, k2 or builtin")
    if name != "builtin":
        try:
            from dsr.search.k2_engine import K2Engine
        except (ImportError, OSError) as error:
            if name == "k2":
                raise DsrError(
                    f"engine=k2: k2 does not import ({error}); install the k2 wheel that fits your torch, "
                    "or use engine=builtin"
                ) from None
        else:
            return K2Engine()
    return BuiltinEngine()
