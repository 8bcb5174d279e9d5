"""From transcripts alone to a label for every frame: flat-start Gaussian HMMs, and forced alignment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel, GaussianMixtures, Transitions
from dsr.console import track
from dsr.errors import DsrError
from dsr.graph.graph import MOVES
from dsr.graph.topology import JUMPS, Topology
from dsr.search.beam import viterbi
from dsr.search.builtin import BuiltinEngine, in_parallel
from dsr.search.engine import Engine
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import Stage
from dsr.storage import Tree
from dsr.training.baum_welch import baum_welch, baum_welch_pass
from dsr.training.cache import Frames, Split
from dsr.training.language import Spelling
from dsr.training.run import Run

UNALIGNED = -1
_UTTERANCES_AT_ONCE = 16


@dataclass(frozen=True)
class Alignment:
    """Each frame's transition and `Boundary`, in the states of `topology`; `UNALIGNED` where no path fits."""

    frames: Frames
    topology: Topology

    def transitions(self, index: int) -> Tensor:
        """Of one training utterance, (frame,)."""
        return self.frames.train[index][:, 0].long()

    def classes(self, split: Split) -> np.ndarray:
        """The network's target for every frame of a split, (frame,)."""
        table = np.array([*np.repeat(self.topology.state_classes, MOVES), UNALIGNED], np.int16)
        return table[self.frames[split].rows[:, 0]]

    def aligned(self, split: Split) -> list[int]:
        """The utterances that a path fits."""
        frames = self.frames[split]
        return [
            index for index in np.flatnonzero(frames.lengths).tolist() if frames.rows[frames.offsets[index], 0] >= 0
        ]


def new_layer(acoustic: AcousticModel, engine: Engine | None = None) -> HmmLayer:
    return HmmLayer(acoustic, Transitions(acoustic.states, list(JUMPS)), engine or BuiltinEngine())


def layer_to_tree(layer: HmmLayer, likelihoods: list[float]) -> Tree:
    curve = [{"log_likelihood": likelihood} for likelihood in likelihoods]
    return {"acoustic": layer.acoustic.to_tree(), "transitions": layer.transitions.to_tree(), "curve": curve}


def layer_from_tree(tree: Tree) -> HmmLayer:
    return HmmLayer(Stage.from_tree(tree["acoustic"]), Stage.from_tree(tree["transitions"]), BuiltinEngine())


def bootstrap(run: Run, features: Frames, spelling: Spelling) -> Alignment:
    """It runs on the builtin engine whatever the config says, so that both engines share one network."""
    settings, topology = run.config.bootstrap, spelling.topology

    def train() -> Tree:
        count = features.train.first_hours(settings.hours, run.frame_ms)
        strict = run.examples("train", features.train, spelling, count=count, flat_start=True)
        inputs = features.train.rows.shape[1]
        layer = new_layer(GaussianMixtures(inputs, topology.states, topology.pause_states, settings.mixtures))
        likelihoods = [baum_welch_pass(layer, strict, f"flat start, pass {n + 1}") for n in range(settings.flat_passes)]
        # `sp` has not been used yet, and starts as the middle of `sil`.
        for values in layer.acoustic.buffers():
            values[topology.short_pause[0]] = values[1]
        examples = run.examples("train", features.train, spelling, count=count)
        return layer_to_tree(layer, likelihoods + baum_welch(layer, examples, settings.passes, "bootstrap"))

    inputs = [features.key, spelling.key, settings.model_dump(exclude={"realignments"})]
    key, tree = run.cache.tree("bootstrap", inputs, train)
    run.curves["bootstrap"] = tree["curve"]
    return align(run, "alignment", key, features, spelling, lambda: layer_from_tree(tree))


def align(
    run: Run,
    name: str,
    inputs: object,
    frames: Frames,
    spelling: Spelling,
    make_layer: Callable[[], HmmLayer],
    convert: Callable[[Tensor], Tensor] = lambda values: values,
) -> Alignment:
    """Forced alignment with an HMM layer, which is made only if the result is not cached yet."""
    layers: list[HmmLayer] = []

    @torch.no_grad()
    def align_split(split: Split) -> Iterator[np.ndarray]:
        layers[:] = layers or [make_layer()]
        layer, examples = layers[0], run.examples(split, frames[split], spelling, convert)
        transitions, device = layer.transitions().cpu().numpy(), layer.transitions.logits.device
        indices = iter(track(range(len(frames[split])), f"{name} of {split}"))
        while group := list(islice(indices, _UTTERANCES_AT_ONCE)):
            usable = [index for index in group if index in examples.lengths]
            graphs = [examples.graph(index).weighted(transitions) for index in usable]
            scores = [layer.acoustic(examples.values(index)[None].to(device))[0].cpu().numpy() for index in usable]
            paths = {
                index: np.stack([graph.transition[trace.arcs], graph.boundary[trace.arcs]], axis=1)
                for index, graph, trace in zip(usable, graphs, in_parallel(viterbi, graphs, scores), strict=True)
                if trace.complete
            }
            yield from (
                paths.get(index, np.full((frames[split].lengths[index], 2), UNALIGNED, np.int32)) for index in group
            )

    alignment = Alignment(run.cache.frames(name, inputs, align_split), spelling.topology)
    if not alignment.aligned("dev"):
        raise DsrError(
            "corpus: no development utterance fits its transcript; check that audio and text belong together"
        )
    return alignment
