"""Decision-tree state tying of triphones: as the server's states, or as the network's classes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel, GaussianMixtures
from dsr.console import log
from dsr.graph.decision_tree import EDGE, Context, grow_trees, resolve
from dsr.graph.graph import FORWARD, SKIP, TRANSITION_TYPES, Boundary
from dsr.graph.topology import Topology, TreeSettings
from dsr.training.core.ragged import FeatureArchive, Split
from dsr.training.hybrid.artifacts import UNALIGNED, Alignment
from dsr.training.hybrid.baum_welch import Examples
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.run import HybridRun


@dataclass(frozen=True)
class _Result:
    topology: Topology


class TriphoneContexts:
    """Reads off a monophone alignment which phones stand beside each frame's, and numbers the contexts as they come."""

    def __init__(self, topology: Topology, across_words: bool = False) -> None:
        self.numbers: dict[Context, int] = {}
        self._topology = topology
        self._across_words = across_words
        self._phones = [EDGE, *topology.units]
        self._phone_of_state = np.array(topology.unit_numbers)
        self._leaves_phone = np.zeros((topology.states, TRANSITION_TYPES), bool)
        for phone in topology.units:
            (states,) = topology.hmms_of([phone])
            self._leaves_phone[states[-1], FORWARD] = True
            if len(states) > 1:
                self._leaves_phone[states[-2], SKIP] = True

    def of_path(self, path: Tensor) -> tuple[list[Context], np.ndarray]:
        """An utterance's alignment (frame, 2) to its different contexts, and which of them each frame has."""
        transitions, boundaries = path.numpy().T
        states, types = np.divmod(transitions, TRANSITION_TYPES)
        starts_phone = (boundaries != Boundary.NONE) | np.roll(self._leaves_phone[states, types], 1)
        segment_of_frame = starts_phone.cumsum() - 1

        # For each segment. Phone 0 is a pause, or the word's edge.
        phones = self._phone_of_state[states[starts_phone]]
        within_word = boundaries[starts_phone] == Boundary.NONE
        sees_left = phones > 0 if self._across_words else within_word
        left = np.where(sees_left, np.append(0, phones[:-1]), 0)
        right = np.roll(np.where(within_word, phones, 0), -1)

        triples = np.stack([states, left[segment_of_frame], right[segment_of_frame]], axis=1)
        distinct, of_frame = np.unique(triples, axis=0, return_inverse=True)
        names = self._phones
        contexts = [Context(state, names[before], names[after]) for state, before, after in distinct.tolist()]
        return contexts, of_frame.ravel()

    def numbered(self, path: Tensor) -> np.ndarray:
        """The number of each frame's context, (frame,)."""
        contexts, of_frame = self.of_path(path)
        numbers = [self.numbers.setdefault(context, len(self.numbers)) for context in contexts]
        return np.array(numbers)[of_frame]

    def in_tied_states(self, path: Tensor, tied: Topology) -> Tensor:
        """The same alignment (frame, 2) in the states of triphones."""
        if not len(path) or path[0, 0] == UNALIGNED:
            return path
        units = self._topology.units
        trees = {state: tree for name in units for state, tree in zip(units[name], tied.units[name], strict=True)}
        contexts, of_frame = self.of_path(path)
        states = path.new_tensor([resolve(trees.get(state, state), left, right) for state, left, right in contexts])
        transitions = TRANSITION_TYPES * states[of_frame] + path[:, 0] % TRANSITION_TYPES
        return torch.stack([transitions, path[:, 1]], dim=1)


@torch.no_grad()
def tie_triphones(
    monophones: AcousticModel, examples: Examples, alignment: Alignment, settings: TreeSettings
) -> tuple[Topology, Tensor]:
    """The tied topology, and each of its states' monophone state."""
    topology = alignment.topology
    contexts = TriphoneContexts(topology, settings.across_words)
    utterances = [index for index in alignment.aligned("train") if index in examples.lengths]
    context_of_frame = {index: contexts.numbered(alignment.frames.train[index]) for index in utterances}

    sums = None
    for index in utterances:
        states = alignment.transitions(index) // TRANSITION_TYPES
        statistics = monophones.statistics(examples.values(index), states).double()
        if sums is None:
            sums = statistics.new_zeros(len(contexts.numbers), statistics.shape[1])
        sums.index_add_(0, torch.from_numpy(context_of_frame[index]), statistics)
    assert sums is not None  # the monophones were trained on the same utterances

    silence = topology.silence_states
    trees, speech_parents = grow_trees(
        contexts=list(contexts.numbers),
        frames=np.bincount(np.concatenate(list(context_of_frame.values()))),
        statistics=sums.numpy(),
        likelihood=lambda pooled: monophones.pooled_likelihood(torch.from_numpy(pooled)).numpy(),
        roots=range(len(silence), topology.states),
        splits=settings.tied_states - topology.states,
        min_frames=settings.min_frames,
    )
    parents = silence + speech_parents
    log.info("triphones: %d tied states", len(parents))
    return topology.tied(trees, parents, settings.across_words), torch.tensor(parents)


def triphone_classes(
    run: HybridRun, cepstra: FeatureArchive, alignment: Alignment, compiler: GraphCompiler, settings: TreeSettings
) -> Topology:
    """Tied on Gaussians before there is a network, so that it can have a class for each tied state."""
    monophones = compiler.topology

    def tie() -> _Result:
        gaussians = GaussianMixtures(cepstra.train.width, monophones.states, [], mixtures=1)
        examples = run.examples("train", cepstra.train, compiler)
        tied, _ = tie_triphones(gaussians, examples, Alignment(alignment.frames, monophones), settings)
        return _Result(tied.with_a_class_for_each_state())

    cached = run.cache.compute("classes", [alignment.frames.key, monophones.to_tree(), settings], tie)
    return cached.read(_Result).topology


def in_tied_states(run: HybridRun, alignment: Alignment, tied: Topology) -> Alignment:
    """A monophone alignment, converted to triphones."""
    frames = alignment.frames
    contexts = TriphoneContexts(alignment.topology, tied.across_words)

    def convert(split: Split) -> Iterator[np.ndarray]:
        return (contexts.in_tied_states(path, tied).numpy() for path in frames[split])

    inputs = [frames.key, tied.units, tied.across_words]
    return Alignment(run.cache.archive("alignment in context", inputs, frames.frame_ms, convert), tied)
