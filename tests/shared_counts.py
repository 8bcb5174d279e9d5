"""PROCESSES OUT: Baum-Welch passes on batches that do not divide evenly, for test_faults.py."""

import sys
from pathlib import Path

import torch

from dsr import storage
from dsr.acoustic import TiedPosteriors
from dsr.graph.lexicon import Lexicon
from dsr.graph.numerator import numerator_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.training.core.distributed import ProcessGroup
from dsr.training.hybrid.artifacts import new_layer
from dsr.training.hybrid.baum_welch import Examples, baum_welch_pass

processes, _ = ProcessGroup.launch(torch.device("cpu"), int(sys.argv[1]), 1)
topology = Topology.create(TopologySettings(units="words", states=3, targets="state"), "ab")
torch.manual_seed(0)
results = []
# An utterance of 5,000 frames fills a batch, and one of 2 frames fits no transcript.
for lengths in ([5000, 5000, 40, 30, 2], [5000, 2, 2]):
    values = [(3 * torch.randn(length, 4)).softmax(dim=1) for length in lengths]
    graph = numerator_graph("ab", Lexicon.of_whole_words("ab"), topology)
    layer = new_layer(TiedPosteriors(4, topology.states), topology)
    baum_welch_pass(layer, Examples(dict(enumerate(lengths)), values.__getitem__, lambda _, g=graph: g, processes), "")
    results += [layer.acoustic.weights.detach().numpy(), layer.transitions().exp().detach().numpy()]
if processes.is_global_zero:
    storage.save_file(Path(sys.argv[2]), {"results": results}, "test", 1)
