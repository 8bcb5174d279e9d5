"""The first labels: a flat start, forced alignment, and its subsampling to the network's frame rate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch

from dsr.acoustic import GaussianMixtures
from dsr.console import progress
from dsr.errors import DsrError
from dsr.graph.graph import FORWARD, SELF_LOOP, SKIP, TRANSITION_TYPES
from dsr.graph.topology import Topology
from dsr.search.beam import viterbi
from dsr.search.hmm_layer import HmmLayer
from dsr.threads import in_parallel
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive, Split
from dsr.training.hybrid.artifacts import UNALIGNED, Alignment, HmmParameters, TrainedHmms, likelihood_curve, new_layer
from dsr.training.hybrid.baum_welch import Examples, baum_welch, baum_welch_pass
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.run import HybridRun, Transform

_UTTERANCES_AT_ONCE = 16
_MIDDLE_OF_SIL = 1


@dataclass(frozen=True)
class _Result:
    parameters: HmmParameters
    log_likelihoods: list[float]


def flat_start(run: HybridRun, features: FeatureArchive, compiler: GraphCompiler) -> TrainedHmms:
    """Train Gaussian HMMs from transcripts alone, always on the builtin engine, so that both share one network."""
    settings = run.config.flat_start
    topology = compiler.topology

    def train(_: Step) -> _Result:
        gaussians = GaussianMixtures(features.train.width, topology.states, topology.silence_states, settings.mixtures)
        layer = new_layer(gaussians, topology)
        count = features.first_hours(settings.hours)
        examples = run.examples("train", features.train, compiler, count=count, flat_start=True)
        log_likelihoods = [
            baum_welch_pass(layer, examples, f"flat start, pass {number + 1}") for number in range(settings.flat_passes)
        ]
        for values in gaussians.buffers():  # `sp` has not been used yet
            values[topology.short_pause[0]] = values[_MIDDLE_OF_SIL]
        examples = run.examples("train", features.train, compiler, count=count)
        log_likelihoods += baum_welch(layer, examples, settings.passes, "bootstrap")
        return _Result(HmmParameters.of(layer), log_likelihoods)

    inputs = [features.key, compiler.key, settings.model_dump(exclude={"realignments"})]
    cached = run.cache.compute_on_all_ranks("bootstrap", inputs, train)
    result = cached.read(_Result)
    return TrainedHmms(cached.key, result.parameters, compiler, {"bootstrap": likelihood_curve(result.log_likelihoods)})


def align(
    run: HybridRun,
    name: str,
    inputs: object,
    frames: FeatureArchive,
    compiler: GraphCompiler,
    make_layer: Callable[[], HmmLayer],
    transform: Transform | None = None,
) -> Alignment:
    """Viterbi alignment with an HMM layer, which is made only if the result is not cached yet."""
    layer = cache(make_layer)

    def align_split(split: Split) -> Iterator[np.ndarray]:
        lengths = frames[split].lengths
        examples = run.examples(split, frames[split], compiler, transform)
        with progress(f"{name} of {split}", len(lengths)) as advance:
            for start in range(0, len(lengths), _UTTERANCES_AT_ONCE):
                indices = range(len(lengths))[start : start + _UTTERANCES_AT_ONCE]
                paths = _best_paths(layer(), examples, [index for index in indices if index in examples.lengths])
                for index in indices:
                    yield paths[index] if index in paths else np.full((lengths[index], 2), UNALIGNED, np.int32)
                advance(len(indices))

    all_inputs = [inputs, frames.key, compiler.key, make_layer]
    alignment = Alignment(run.cache.archive(name, all_inputs, frames.frame_ms, align_split), compiler.topology)
    if not alignment.aligned("dev"):
        raise DsrError(
            "corpus: no development utterance fits its transcript; check that audio and text belong together"
        )
    return alignment


@torch.no_grad()
def _best_paths(layer: HmmLayer, examples: Examples, indices: Sequence[int]) -> dict[int, np.ndarray]:
    """Each frame's transition-id and boundary, (frame, 2), for those of the utterances that a path fits."""
    device = layer.transitions.logits.device
    transitions = layer.transitions().cpu().numpy()
    graphs = [examples.graph(index).weighted(transitions) for index in indices]
    scores = [layer.acoustic(examples.values(index)[None].to(device))[0].cpu().numpy() for index in indices]
    paths = {}
    for index, graph, path in zip(indices, graphs, in_parallel(viterbi, graphs, scores), strict=True):
        if path.complete:
            paths[index] = np.stack([graph.transition[path.arcs], graph.boundary[path.arcs]], axis=1)
    return paths


def subsample(run: HybridRun, alignment: Alignment, topology: Topology, stride: int) -> Alignment:
    """The alignment at one frame in `stride`, in a topology with the same states that may have skips."""
    frames = alignment.frames
    if stride == 1:
        return Alignment(frames, topology)
    can_skip = np.zeros(topology.states, bool)
    can_skip[list(topology.skips)] = True
    can_skip[list(topology.silence_states)] = False

    def subsample_split(split: Split) -> Iterator[np.ndarray]:
        return (_subsampled(path.numpy(), stride, can_skip) for path in frames[split])

    inputs = [frames.key, stride, topology.settings.skips]
    subsampled = run.cache.archive("thinned alignment", inputs, frames.frame_ms * stride, subsample_split)
    return Alignment(subsampled, topology, is_path=False)


def _subsampled(path: np.ndarray, stride: int, can_skip: np.ndarray) -> np.ndarray:
    """The state in the middle of every `stride` frames, with the transition that comes nearest to the next one."""
    middles = (np.arange(0, len(path), stride) + stride // 2).clip(max=len(path) - 1)
    rows = path[middles]
    states = rows[:, 0] // TRANSITION_TYPES
    states_left = np.cumsum([0, *(path[:, 0] % TRANSITION_TYPES != SELF_LOOP)])  # before each frame
    steps = np.diff(states_left[middles], append=states_left[-1])
    types = np.select([steps == 0, (steps > 1) & can_skip[states]], [SELF_LOOP, SKIP], FORWARD)
    rows[:, 0] = np.where(rows[:, 0] == UNALIGNED, UNALIGNED, TRANSITION_TYPES * states + types)
    return rows
