"""The losses of end-to-end training: maximum likelihood, and lattice-free maximum mutual information."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsr.graph.graph import Graph
from dsr.search.hmm_layer import HmmLayer

# Most nodes are then never visited, and on read speech the totals move by less than 0.002 a frame.
_NUMERATOR_BEAM, _DENOMINATOR_BEAM = 60.0, 10.0


class SequenceLoss(NamedTuple):
    loss: Tensor
    """Summed over the utterances that a path fits."""
    occupancy: Tensor
    """(batch, frame, state): where the transcripts' paths go. It is zero in padding and where no path fits."""


def sequence_loss(
    layer: HmmLayer,
    received: Tensor,
    lengths: Sequence[int],
    graphs: Sequence[Graph],
    denominator: Graph | None,
    scale: float = 1.0,
) -> SequenceLoss:
    """-log p(frames | transcript) for `received` (batch, frame, value), plus log p(frames) under a `denominator`."""
    scores, transitions = scale * layer.acoustic(received), scale * layer.transitions()
    numerators = layer.engine.total_scores(graphs, scores, lengths, transitions, _NUMERATOR_BEAM)
    totals = torch.zeros_like(numerators)
    if denominator:
        totals = layer.engine.total_scores([denominator] * len(graphs), scores, lengths, transitions, _DENOMINATOR_BEAM)
    fits = numerators.isfinite() & totals.isfinite()
    (occupancy,) = torch.autograd.grad(numerators[fits].sum(), scores, retain_graph=True)
    return SequenceLoss(totals[fits].sum() - numerators[fits].sum(), occupancy)
