"""The builtin engine's forward-backward algorithms as functions that torch can differentiate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dsr.graph.graph import Graph
from dsr.search.dense_forward_backward import Posteriors, dense_forward_backward, trellis_bytes
from dsr.search.forward_backward import forward_backward
from dsr.search.intrinsics import LANES
from dsr.threads import in_parallel

_MAX_DENSE_BYTES = 1_500_000_000

Algorithm = Callable[[np.ndarray, np.ndarray], Posteriors]
"""From scores (batch, frame, pdf) and the transitions' log probabilities (transition,)."""


def total_scores(
    graphs: Sequence[Graph],
    scores: Tensor,
    lengths: Sequence[int],
    transitions: Tensor,
    beam: float,
    exempt: Tensor | None,
) -> Tensor:
    """`Engine.total_scores`."""
    exempt_array = np.zeros((len(graphs), 0, 0), bool) if exempt is None else exempt.contiguous().cpu().numpy()

    def within_beam(scores: np.ndarray, transitions: np.ndarray) -> Posteriors:
        occupancy = np.zeros_like(scores)
        transition_counts = np.zeros((len(graphs), len(transitions)))

        def total_of(index: int) -> float:
            graph = graphs[index]
            weight = graph.weight + transitions[graph.transition]
            utterance = scores[index, : lengths[index]]
            total, arc_counts = forward_backward(graph, weight, utterance, beam, exempt_array[index], occupancy[index])
            transition_counts[index] = np.bincount(graph.transition, arc_counts, len(transitions))
            return total

        totals = in_parallel(total_of, range(len(graphs)))
        return Posteriors(np.array(totals), occupancy, transition_counts)

    return _TotalScores.apply(scores, transitions, within_beam)


def denominator_scores(
    graph: Graph, scores: Tensor, lengths: Sequence[int], transitions: Tensor, beam: float, exempt: Tensor
) -> Tensor:
    """`Engine.denominator_scores`. It prunes only if the whole trellis would take too much memory."""
    if trellis_bytes(graph, scores.shape[1]) > _MAX_DENSE_BYTES:
        return total_scores([graph] * len(lengths), scores, lengths, transitions, beam, exempt)

    def unpruned(scores: np.ndarray, transitions: np.ndarray) -> Posteriors:
        groups = [slice(first, first + LANES) for first in range(0, len(lengths), LANES)]
        found = [
            dense_forward_backward(graph, transitions, scores[group], np.array(lengths[group])) for group in groups
        ]
        return Posteriors(*map(np.concatenate, zip(*found, strict=True)))

    return _TotalScores.apply(scores, transitions, unpruned)


class _TotalScores(torch.autograd.Function):
    """The gradients come with the totals, and are kept for the backward pass."""

    @staticmethod
    def forward(ctx: Any, scores: Tensor, transitions: Tensor, algorithm: Algorithm) -> Tensor:
        found = algorithm(scores.detach().float().contiguous().cpu().numpy(), transitions.detach().cpu().numpy())
        occupancy = torch.from_numpy(found.occupancy).to(scores).contiguous()
        ctx.save_for_backward(occupancy, torch.from_numpy(found.transition_counts).to(transitions))
        return scores.new_tensor(found.totals)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        occupancy, transition_counts = ctx.saved_tensors
        score_gradient = gradient[:, None, None] * occupancy
        transition_gradient = gradient.to(transition_counts) @ transition_counts
        return score_gradient, transition_gradient, None
