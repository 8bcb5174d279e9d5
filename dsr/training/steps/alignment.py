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
from dsr.graph.graph import ADVANCE, JUMP, MOVES, STAY
from dsr.graph.topology import Topology
from dsr.search.beam import viterbi
from dsr.search.builtin import BuiltinEngine
from dsr.search.engine import Engine
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import Stage
from dsr.storage import Tree
from dsr.threads import in_parallel
from dsr.training.core.baum_welch import baum_welch, baum_welch_pass
from dsr.training.core.cache import FeatureArchive, Split
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.run import Run

UNALIGNED = -1
_UTTERANCES_AT_ONCE = 16


@dataclass(frozen=True)
class Alignment:
    """Each frame's transition and `Boundary`, in the states of `topology`; `UNALIGNED` where no path fits."""

    frames: FeatureArchive
    topology: Topology
    is_path: bool = True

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


def new_layer(acoustic: AcousticModel, topology: Topology, engine: Engine | None = None) -> HmmLayer:
    return HmmLayer(acoustic, Transitions(topology.states, list(topology.jumps)), engine or BuiltinEngine())


def layer_to_tree(layer: HmmLayer, likelihoods: list[float]) -> Tree:
    curve = [{"log_likelihood": likelihood} for likelihood in likelihoods]
    return {"acoustic": layer.acoustic.to_tree(), "transitions": layer.transitions.to_tree(), "curve": curve}


def layer_from_tree(tree: Tree, engine: Engine | None = None) -> HmmLayer:
    acoustic, transitions = Stage.from_tree(tree["acoustic"]), Stage.from_tree(tree["transitions"])
    return HmmLayer(acoustic, transitions, engine or BuiltinEngine())


def bootstrap(run: Run, features: FeatureArchive, spelling: GraphCompiler) -> Alignment:
    """It runs on the builtin engine whatever the config says, so that both engines share one network."""
    settings, topology = run.config.bootstrap, spelling.topology

    def train() -> Tree:
        count = features.first_hours(settings.hours)
        strict = run.examples("train", features.train, spelling, count=count, flat_start=True)
        inputs = features.train.rows.shape[1]
        gaussians = GaussianMixtures(inputs, topology.states, topology.pause_states, settings.mixtures)
        layer = new_layer(gaussians, topology)
        likelihoods = [baum_welch_pass(layer, strict, f"flat start, pass {n + 1}") for n in range(settings.flat_passes)]
        # `sp` has not been used yet, and starts as the middle of `sil`.
        for values in layer.acoustic.buffers():
            values[topology.short_pause[0]] = values[1]
        examples = run.examples("train", features.train, spelling, count=count)
        return layer_to_tree(layer, likelihoods + baum_welch(layer, examples, settings.passes, "bootstrap"))

    inputs = [features.key, spelling.key, settings.model_dump(exclude={"realignments"})]
    key, tree = run.cache.tree("bootstrap", inputs, train, together=True)
    run.curves["bootstrap"] = tree["curve"]
    return align(run, "alignment", key, features, spelling, lambda: layer_from_tree(tree))


def thinned(run: Run, alignment: Alignment, topology: Topology, stride: int) -> Alignment:
    """The middle state of every `stride` frames, with the likeliest move. It gives targets, but is not a path."""
    can_skip = np.isin(np.arange(topology.states), list(topology.jumps.keys() - set(topology.pause_states)))

    def thin(path: np.ndarray) -> np.ndarray:
        chosen = (np.arange(0, len(path), stride) + stride // 2).clip(max=len(path) - 1)
        rows, moved = path[chosen], np.cumsum([0, *(path[:, 0] % MOVES != STAY)])
        states, steps = rows[:, 0] // MOVES, np.diff(moved[chosen], append=moved[-1])
        moves = np.select([steps == 0, (steps > 1) & can_skip[states]], [STAY, JUMP], ADVANCE)
        rows[:, 0] = np.where(rows[:, 0] == UNALIGNED, UNALIGNED, MOVES * states + moves)
        return rows

    old = alignment.frames
    if stride == 1:
        return Alignment(old, topology)
    inputs = [old.key, stride, topology.settings.skips]
    frames = run.cache.frames(
        "thinned alignment", inputs, old.frame_ms * stride, lambda split: (thin(path.numpy()) for path in old[split])
    )
    return Alignment(frames, topology, is_path=False)


def align(
    run: Run,
    name: str,
    inputs: object,
    frames: FeatureArchive,
    spelling: GraphCompiler,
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

    alignment = Alignment(run.cache.frames(name, inputs, frames.frame_ms, align_split), spelling.topology)
    if not alignment.aligned("dev"):
        raise DsrError(
            "corpus: no development utterance fits its transcript; check that audio and text belong together"
        )
    return alignment
