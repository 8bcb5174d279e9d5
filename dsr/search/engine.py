"""What an engine does, and how one is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Protocol

from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.graph import BestPath, Graph
from dsr.search.builtin import BuiltinEngine
from dsr.search.frame_lattice import FrameLattice

if TYPE_CHECKING:
    from torch import Tensor

_HOW_TO_GET_K2 = "run `scripts/setup k2`, or install the k2 wheel that was built for your torch"


class Decoder(Protocol):
    def __call__(self, utterances: Sequence[Tensor]) -> list[BestPath]:
        """The best path for each utterance's scores (frame, pdf)."""

    def lattice(self, scores: Tensor, lattice_beam: float) -> FrameLattice:
        """The paths within `lattice_beam` of the best, for one utterance's scores (frame, pdf)."""


class Engine(Protocol):
    name: str

    def total_scores(
        self,
        graphs: Sequence[Graph],
        scores: Tensor,
        lengths: Sequence[int],
        transitions: Tensor,
        beam: float = inf,
        exempt: Tensor | None = None,
    ) -> Tensor:
        """Each utterance's log sum over the paths of its graph, (batch,); -inf, with no gradient, if there are none.

        Differentiable in `scores` (batch, frame, pdf) and in the log probabilities `transitions` (transition,).
        The gradients are the expected counts of Baum-Welch. Paths that fall `beam` below the best may be pruned,
        but not for a moment's weakness in the places that `exempt` (batch, frame, pdf) marks.
        """

    def denominator_scores(
        self, graph: Graph, scores: Tensor, lengths: Sequence[int], transitions: Tensor, beam: float, exempt: Tensor
    ) -> Tensor:
        """`total_scores` for utterances that share a graph in which any sound has a path."""

    def decoder(self, graph: Graph, beam: float, max_active: int) -> Decoder:
        """A decoder for a graph whose weights already hold the transitions."""


def choose_engine(name: str = "auto", device: str = "cpu") -> Engine:
    """Make the engine `k2`, `builtin`, or `auto`: k2 on CUDA, if it works there. On a CPU it is far slower."""
    if name not in ("auto", "k2", "builtin"):
        raise DsrError(f"engine={name}: no such engine; choose auto, k2 or builtin")
    if name == "builtin" or (name == "auto" and not device.startswith("cuda")):
        return BuiltinEngine()
    try:
        from k2 import with_cuda
    except Exception as error:  # a wheel for another torch or Python can fail in any way
        obstacle = f"k2 does not import ({' '.join(str(error).split())})"
    else:
        if device == "cpu" or (with_cuda and device.startswith("cuda")):
            from dsr.search.k2_engine import K2Engine

            return K2Engine()
        obstacle = f"this k2 does not run on the device {device}"
    if name == "k2":
        raise DsrError(f"engine=k2: {obstacle}; {_HOW_TO_GET_K2}, or use engine=builtin")
    log.info("Using the builtin engine, as %s. For k2, %s.", obstacle, _HOW_TO_GET_K2)
    return BuiltinEngine()
