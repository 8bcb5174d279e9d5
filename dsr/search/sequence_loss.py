"""The losses of sequence training: maximum likelihood, and lattice-free maximum mutual information."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dsr.graph.graph import Graph
from dsr.search.hmm_layer import HmmLayer

# Most nodes are then never visited, and on read speech the totals move by less than 0.002 a frame.
_NUMERATOR_BEAM = 60.0
DENOMINATOR_BEAM = 10.0
_EXEMPT_OCCUPANCY = 1e-3


class SequenceLoss(NamedTuple):
    loss: Tensor
    """Summed over the utterances that a path fits."""
    occupancy: Tensor
    """(batch, frame, state): where the transcripts' paths go. It is zero in padding and where no path fits."""


def sequence_loss(
    layer: HmmLayer,
    log_likelihoods: Tensor,
    lengths: Sequence[int],
    graphs: Sequence[Graph],
    denominator: Graph | None,
    scale: float = 1.0,
    denominator_beam: float = DENOMINATOR_BEAM,
) -> SequenceLoss:
    """-log p(frames | transcript), plus log p(frames) under a `denominator`, from (batch, frame, state)."""
    scores = scale * log_likelihoods
    transitions = scale * layer.transitions()
    numerators = layer.engine.total_scores(graphs, scores, lengths, transitions, _NUMERATOR_BEAM)
    (occupancy,) = torch.autograd.grad(numerators[numerators.isfinite()].sum(), scores, retain_graph=True)
    denominators = torch.zeros_like(numerators)
    if denominator:
        # If the beam could prune the transcript's own paths, the loss would have no lower bound.
        exempt = occupancy > _EXEMPT_OCCUPANCY
        denominators = layer.engine.denominator_scores(
            denominator, scores, lengths, transitions, denominator_beam, exempt
        )
    fits = numerators.isfinite() & denominators.isfinite()
    loss = denominators[fits].sum() - numerators[fits].sum()
    return SequenceLoss(loss, occupancy * fits[:, None, None])
