"""Truncated back-propagation through time against the gradient of whole utterances."""

import numpy as np
import pytest
import torch
from tiny import topology
from torch.nn.functional import cross_entropy

from dsr.estimator import Rnn
from dsr.graph.graph import TRANSITION_TYPES
from dsr.training.core.cache import Cache
from dsr.training.hybrid.artifacts import UNALIGNED, Alignment
from dsr.training.hybrid.modules.bptt import BpttModule, BpttSettings
from dsr.training.hybrid.modules.frame import TrainingData

LENGTHS = [21, 9, 14, 17]


def losses(tmp_path, block_frames, lanes):
    """The summed loss and its gradient, in blocks and over whole utterances."""
    rng = np.random.default_rng(0)
    cache = Cache(tmp_path)
    hmms = topology()
    features = cache.archive("features", 0, 10, lambda _: [rng.standard_normal((n, 3), np.float32) for n in LENGTHS])
    aligned = cache.archive(
        "alignment", 0, 10, lambda _: [rng.integers(TRANSITION_TYPES * hmms.states, size=(n, 2)) for n in LENGTHS]
    )
    network = Rnn(3, len(hmms.classes), feedback=6)
    data = TrainingData("", features, Alignment(aligned, hmms), 0)
    options = {"optimizer": "rprop", "learning_rate": None, "weight_decay": 0, "epochs": 1, "patience": 1}
    settings = BpttSettings(**options, block_frames=block_frames, frames_per_update=block_frames * lanes)
    module = BpttModule(network, settings, data)

    in_blocks = sum(
        cross_entropy(*module.classify(b), ignore_index=UNALIGNED, reduction="sum") for b in module.draw(rng)
    )
    posteriors = torch.cat([network(utterance[None])[0] for utterance in features.train])
    whole = cross_entropy(posteriors.log(), torch.from_numpy(module.labels).long(), reduction="sum")
    return [(loss.item(), torch.autograd.grad(loss, network.layer.weight)[0]) for loss in (in_blocks, whole)]


@pytest.mark.parametrize("lanes", [1, 2])
def test_a_block_that_covers_the_utterance_gives_the_full_gradient(tmp_path, lanes):
    in_blocks, whole = losses(tmp_path, block_frames=max(LENGTHS) + 3, lanes=lanes)
    assert in_blocks[0] == pytest.approx(whole[0])
    torch.testing.assert_close(in_blocks[1], whole[1])


def test_short_blocks_carry_the_state_but_cut_the_gradient(tmp_path):
    in_blocks, whole = losses(tmp_path, block_frames=4, lanes=1)
    assert in_blocks[0] == pytest.approx(whole[0])
    assert (in_blocks[1] - whole[1]).abs().max() > 0.01
