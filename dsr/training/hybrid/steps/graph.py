"""Compiling the server's decoding graph, with selective asynchrony if its bands are searched apart."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import torch

from dsr.console import log, track
from dsr.graph.decoding import decoding_graph
from dsr.graph.graph import FORWARD, TRANSITION_TYPES, Boundary, Graph
from dsr.graph.multiband import graph_from_tree
from dsr.recognizer.hmm.torch_backend import TorchBackend
from dsr.search.beam import viterbi
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import TrainedHmms
from dsr.training.hybrid.baum_welch import Examples
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.run import HybridRun

_MIN_CASES = 10


class CompiledGraph(NamedTuple):
    key: str
    graph: Graph


@dataclass(frozen=True)
class _Asynchrony:
    transitions: list[tuple[int, int, int, int]]


def compile_graph(
    run: HybridRun, parts: Components, hmms: TrainedHmms, symbols: FeatureArchive, backend: TorchBackend
) -> CompiledGraph:
    grammar = parts.setup.grammar
    compiler = hmms.compiler
    multiband = parts.multiband
    min_lead_ms = run.config.merge.min_lead_ms
    if multiband and min_lead_ms is not None:

        def find() -> _Asynchrony:
            examples = run.examples("train", symbols.train, compiler)
            return _Asynchrony(list(asynchronous_transitions(backend, examples, min_lead_ms / parts.setup.frame_ms)))

        asynchrony = run.cache.compute("leads", [hmms.key, min_lead_ms], find).read(_Asynchrony)
        multiband = replace(multiband, leads=asynchrony.transitions)

    def make() -> object:
        return decoding_graph(grammar, compiler.lexicon, compiler.topology, multiband).to_tree()

    cached = run.cache.compute("graph", [grammar.to_tree(), compiler.key, multiband], make)
    return CompiledGraph(cached.key, graph_from_tree(cached.stored))


class AsynchronousTransition(NamedTuple):
    """`band` may go from `state` to `next_state` before `other_band` does."""

    state: int
    next_state: int
    band: int
    other_band: int


class _Transition(NamedTuple):
    word_position: int
    state: int
    next_state: int


@torch.no_grad()
def asynchronous_transitions(
    backend: TorchBackend, examples: Examples, min_frames: float
) -> list[AsynchronousTransition]:
    """Find the transitions that the band takes `min_frames` earlier, in the median.

    Every band is aligned by itself. `examples` give symbols.
    """
    leads: dict[AsynchronousTransition, list[int]] = defaultdict(list)
    transitions = backend.transitions().numpy()
    for index in track(examples.lengths, "each band's alignment"):
        scores = backend.scores(examples.values(index), by_band=True).numpy()
        bands = scores.shape[1]
        graph = examples.graph(index)
        weighted = graph.weighted(transitions / bands)
        times = [_transition_times(graph, viterbi(weighted, scores[:, band]).arcs) for band in range(bands)]
        for band, other in permutations(range(bands), 2):
            for shared in times[band].keys() & times[other].keys():
                candidate = AsynchronousTransition(shared.state, shared.next_state, band, other)
                leads[candidate].append(times[other][shared] - times[band][shared])
    permitted = [
        candidate
        for candidate, frames in leads.items()
        if len(frames) >= _MIN_CASES and np.median(frames) >= min_frames
    ]
    log.info("asynchrony: allowed for %d of %d steps and pairs of bands", len(permitted), len(leads))
    return sorted(permitted)


def _transition_times(graph: Graph, arcs: np.ndarray) -> dict[_Transition, int]:
    """The frame of each forward transition within a word."""
    states, types = np.divmod(graph.transition[arcs], TRANSITION_TYPES)
    boundaries = graph.boundary[arcs]
    word_positions = np.cumsum(boundaries == Boundary.WORD)
    frames = np.flatnonzero((types[:-1] == FORWARD) & (boundaries[1:] == Boundary.NONE))
    return {
        _Transition(int(word_positions[frame]), int(states[frame]), int(states[frame + 1])): frame
        for frame in frames.tolist()
    }
