"""What an engine does, and how one is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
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
_NOT_INSTALLED = "k2 is not installed"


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


def choose_engine(name: str = "auto", device: str = "cpu", explain: bool = False) -> Engine:
    """The engine `k2`, `builtin`, or `auto`: k2 on CUDA, if it works there. On a CPU it is far slower.

    On CUDA, `auto` says why it passes over a k2 that is there. With `explain` it also says how to get one.
    """
    if name not in ("auto", "k2", "builtin"):
        raise DsrError(f"engine={name}: no such engine; choose auto, k2 or builtin")
    if name == "builtin" or (name == "auto" and not device.startswith("cuda")):
        return BuiltinEngine()
    obstacle = _obstacle_to_k2(device)
    if obstacle is None:
        from dsr.search.k2_engine import K2Engine

        return K2Engine()
    if name == "k2":
        raise DsrError(f"engine=k2: {obstacle}; {_HOW_TO_GET_K2}, or use engine=builtin")
    if obstacle != _NOT_INSTALLED:
        log.warning("Using the builtin engine, as %s. For k2, %s.", obstacle, _HOW_TO_GET_K2)
    elif explain:
        log.info("Using the builtin engine, as %s. For k2, %s.", obstacle, _HOW_TO_GET_K2)
    return BuiltinEngine()


def _obstacle_to_k2(device: str) -> str | None:
    """Why k2 cannot run on the device, or None if it can."""
    try:
        k2 = import_module("k2")
    except Exception as error:  # a wheel for another torch or Python can fail in any way
        if isinstance(error, ModuleNotFoundError) and error.name == "k2":
            return _NOT_INSTALLED
        return f"k2 does not import ({' '.join(str(error).split()) or type(error).__name__})"
    if not hasattr(k2, "intersect_dense_pruned"):
        place = next(iter(getattr(k2, "__path__", ())), None) or k2.__file__
        return f"`import k2` finds {place}, which is not the k2 library"
    device_type = device.partition(":")[0]
    if device_type == "cuda" and not k2.with_cuda:
        return f"this k2 was built without CUDA, and the device is {device}"
    if device_type not in ("cpu", "cuda"):
        return f"k2 does not run on the device {device}"
    return None
