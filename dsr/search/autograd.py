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
    """`Engine.total_scores`. The gradients come with the totals, and are kept for the backward pass."""

    @staticmethod
    def forward(
        ctx: Any,
        scores: Tensor,
        transitions: Tensor,
        graphs: Sequence[Graph],
        lengths: Sequence[int],
        beam: float,
        exempt: Tensor | None,
    ) -> Tensor:
        score_array = scores.detach().float().contiguous().cpu().numpy()
        transition_array = transitions.detach().cpu().numpy()
        exempt_array = np.zeros((len(graphs), 0, 0), bool) if exempt is None else exempt.contiguous().cpu().numpy()
        occupancy = np.zeros_like(score_array)
        transition_counts = np.zeros((len(graphs), len(transitions)))

        def total_of(index: int) -> float:
            graph = graphs[index]
            weight = graph.weight + transition_array[graph.transition]
            utterance = score_array[index, : lengths[index]]
            total, arc_counts = forward_backward(graph, weight, utterance, beam, exempt_array[index], occupancy[index])
            transition_counts[index] = np.bincount(graph.transition, arc_counts, len(transition_array))
            return total

        totals = in_parallel(total_of, range(len(graphs)))
        ctx.save_for_backward(
            torch.from_numpy(occupancy).to(scores), torch.from_numpy(transition_counts).to(transitions)
        )
        return scores.new_tensor(totals)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None, None, None]:
        occupancy, transition_counts = ctx.saved_tensors
        score_gradient = gradient[:, None, None] * occupancy
        transition_gradient = gradient.to(transition_counts) @ transition_counts
        return score_gradient, transition_gradient, None, None, None, None
