"""The builtin engine's forward-backward algorithm as a function that torch can differentiate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsr.graph.graph import Graph
from dsr.search.forward_backward import forward_backward
from dsr.threads import in_parallel


class TotalScores(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        scores: Tensor,
        transitions: Tensor,
        graphs: Sequence[Graph],
        lengths: Sequence[int],
        beam: float,
        spared: Tensor | None,
    ) -> Tensor:
        values, moves = scores.detach().float().contiguous().cpu().numpy(), transitions.detach().cpu().numpy()
        occupancy, counts = np.zeros_like(values), np.zeros((len(graphs), len(moves)))
        marks = np.zeros((len(graphs), 0, 0), bool) if spared is None else spared.contiguous().cpu().numpy()

        def run(index: int) -> float:
            graph = graphs[index]
            arcs = graph.offsets, graph.target, graph.pdf_id, graph.weight + moves[graph.transition], graph.final
            arc_counts = np.zeros(len(graph.target))
            total = forward_backward(
                *arcs, values[index, : lengths[index]], beam, marks[index], occupancy[index], arc_counts
            )
            counts[index] = np.bincount(graph.transition, arc_counts, len(moves))
            return total

        totals = in_parallel(run, range(len(graphs)))
        ctx.save_for_backward(torch.from_numpy(occupancy).to(scores), torch.from_numpy(counts).to(transitions))
        return scores.new_tensor(totals)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None, None, None]:
        occupancy, counts = ctx.saved_tensors
        return gradient[:, None, None] * occupancy, gradient.to(counts) @ counts, None, None, None, None
