"""The engine that needs only numba. It computes on the CPU, whatever device the scores are on."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import Any, NoReturn, TypeVar

import numpy as np
import torch
from torch import Tensor

from dsr.errors import DsrError
from dsr.graph.graph import Graph, Trace
from dsr.search.beam import BeamSearch
from dsr.search.forward_backward import forward_backward

Result = TypeVar("Result")

NEEDS_K2 = "lattices, n-best lists, confidences and rescoring need the k2 engine; install k2 and use engine k2"


def in_parallel(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """`map` on as many threads as torch may use, for functions that release the GIL."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(function, *arguments))


class BuiltinEngine:
    name = "builtin"

    def total_scores(
        self, graphs: Sequence[Graph], scores: Tensor, lengths: Sequence[int], transitions: Tensor, beam: float = inf
    ) -> Tensor:
        return _TotalScores.apply(scores, transitions, graphs, lengths, beam)

    def decoder(self, graph: Graph, beam: float, max_active: int) -> "BuiltinDecoder":
        return BuiltinDecoder(graph, beam, max_active)


class BuiltinDecoder(BeamSearch):
    def __call__(self, utterances: Sequence[Tensor]) -> list[Trace]:
        return in_parallel(self.best_path, [scores.cpu().numpy() for scores in utterances])

    def lattice(self, scores: Tensor, lattice_beam: float) -> NoReturn:
        raise DsrError(NEEDS_K2)


class _TotalScores(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, scores: Tensor, transitions: Tensor, graphs: Sequence[Graph], lengths: Sequence[int], beam: float
    ) -> Tensor:
        values, moves = scores.detach().float().contiguous().cpu().numpy(), transitions.detach().cpu().numpy()
        occupancy, counts = np.zeros_like(values), np.zeros((len(graphs), len(moves)))

        def run(index: int) -> float:
            graph = graphs[index]
            arcs = graph.offsets, graph.target, graph.state, graph.weight + moves[graph.transition], graph.final
            arc_counts = np.zeros(len(graph.target))
            total = forward_backward(*arcs, values[index, : lengths[index]], beam, occupancy[index], arc_counts)
            counts[index] = np.bincount(graph.transition, arc_counts, len(moves))
            return total

        totals = in_parallel(run, range(len(graphs)))
        ctx.save_for_backward(torch.from_numpy(occupancy).to(scores), torch.from_numpy(counts).to(transitions))
        return scores.new_tensor(totals)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None, None]:
        occupancy, counts = ctx.saved_tensors
        return gradient[:, None, None] * occupancy, gradient.to(counts) @ counts, None, None, None
