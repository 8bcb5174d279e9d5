"""Selective asynchrony on scores whose alignments are known."""

from types import SimpleNamespace

import pytest
import torch
from tiny import LEXICON, topology

from dsr.graph.numerator import numerator_graph
from dsr.training.hybrid.baum_welch import Examples
from dsr.training.hybrid.steps.graph import asynchronous_transitions

HMMS = topology(states=1)
(X,), (Y,) = HMMS.hmms_of(["x", "y"])


def found(leads, min_frames):
    """In each utterance of "ab", band 1 goes from x to y at frame 10, and band 0 so many frames earlier."""

    def scores(index):
        table = torch.full((20, 2, HMMS.states), -50.0)
        for band, change in enumerate((10 - leads[index], 10)):
            table[:change, band, X] = 0
            table[change:, band, Y] = 0
        return table

    backend = SimpleNamespace(transitions=lambda: torch.zeros(3 * HMMS.states), scores=lambda table, by_band: table)
    examples = Examples(dict.fromkeys(range(len(leads)), 20), scores, lambda _: numerator_graph(["ab"], LEXICON, HMMS))
    return asynchronous_transitions(backend, examples, min_frames)


@pytest.mark.parametrize(
    ("leads", "expected"),
    [
        ([3] * 10, [(X, Y, 0, 1)]),
        ([-3] * 10, [(X, Y, 1, 0)]),
        ([2] * 10, []),
        ([3] * 9, []),
        ([8] * 5 + [0] * 6, []),
    ],
    ids=["band 0 leads", "band 1 leads", "by too little", "too seldom seen", "in the mean but not the median"],
)
def test_only_a_steady_lead_is_permitted(leads, expected):
    assert found(leads, min_frames=3) == expected
