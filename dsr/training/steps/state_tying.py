"""Word-internal triphones from an alignment of monophones: as the server's states, or as the network's classes."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel, GaussianMixtures
from dsr.console import log
from dsr.graph.decision_tree import EDGE, Context, grow_trees, resolve
from dsr.graph.graph import ADVANCE, JUMP, MOVES, Boundary
from dsr.graph.topology import Topology, TreeSettings
from dsr.storage import Tree
from dsr.training.core.baum_welch import Examples
from dsr.training.core.cache import FeatureArchive, Split
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.run import Run
from dsr.training.steps.alignment import UNALIGNED, Alignment


class Contexts:
    """Reads off an alignment which phones stand beside each frame's phone, and numbers the contexts as they come."""

    def __init__(self, topology: Topology) -> None:
        self.numbers: dict[Context, int] = {}
        self._topology, self._phones = topology, [EDGE, *topology.units]
        self._phone_of, self._leaves = np.zeros(topology.states, int), np.zeros((topology.states, MOVES), bool)
        for number, phone in enumerate(topology.units, 1):
            (states,) = topology.spell([phone])
            self._phone_of[list(states)] = number
            self._leaves[states[-1], ADVANCE] = self._leaves[list(states[-2:-1]), JUMP] = True

    def of_path(self, path: Tensor) -> tuple[list[Context], np.ndarray]:
        """An utterance's alignment (frame, 2) to its different contexts, and which of them each frame has."""
        transitions, boundaries = path.numpy().T
        states, moves = np.divmod(transitions, MOVES)
        starts = (boundaries != Boundary.NONE) | np.roll(self._leaves[states, moves], 1)
        phones, inside = self._phone_of[states[starts]], boundaries[starts] == Boundary.NONE
        left, right = np.roll(phones, 1) * inside, np.roll(phones * inside, -1)
        segment = starts.cumsum() - 1
        rows, inverse = np.unique(
            np.stack([states, left[segment], right[segment]], axis=1), axis=0, return_inverse=True
        )
        found = [Context(state, self._phones[before], self._phones[after]) for state, before, after in rows.tolist()]
        return found, inverse.ravel()

    def numbered(self, path: Tensor) -> np.ndarray:
        """The number of each frame's context, (frame,)."""
        found, inverse = self.of_path(path)
        return np.array([self.numbers.setdefault(context, len(self.numbers)) for context in found])[inverse]

    def in_tied_states(self, path: Tensor, tied: Topology) -> Tensor:
        """The same alignment (frame, 2) in the states of triphones."""
        if not len(path) or path[0, 0] == UNALIGNED:
            return path
        units = self._topology.units
        trees = {state: tree for name in units for state, tree in zip(units[name], tied.units[name], strict=True)}
        found, inverse = self.of_path(path)
        states = path.new_tensor([resolve(trees.get(state, state), left, right) for state, left, right in found])
        return torch.stack([MOVES * states[inverse] + path[:, 0] % MOVES, path[:, 1]], dim=1)


@torch.no_grad()
def tie_triphones(
    monophones: AcousticModel, examples: Examples, alignment: Alignment, settings: TreeSettings
) -> tuple[Topology, Tensor]:
    """The tied topology, and each of its states' monophone state."""
    topology, paths = alignment.topology, alignment.frames.train
    contexts = Contexts(topology)
    numbers = {
        index: contexts.numbered(paths[index]) for index in alignment.aligned("train") if index in examples.lengths
    }
    sums = None
    for index, numbered in numbers.items():
        terms = monophones.statistics(examples.values(index), alignment.transitions(index) // MOVES).double()
        sums = terms.new_zeros(len(contexts.numbers), terms.shape[1]) if sums is None else sums
        sums.index_add_(0, torch.from_numpy(numbered), terms)
    assert sums is not None  # the monophones were trained on the same utterances

    pauses = topology.pause_states
    trees, parents = grow_trees(
        contexts=list(contexts.numbers),
        frames=np.bincount(np.concatenate(list(numbers.values()))),
        statistics=sums.numpy(),
        likelihood=lambda pooled: monophones.pooled_likelihood(torch.from_numpy(pooled)).numpy(),
        roots=range(len(pauses), topology.states),
        splits=settings.tied_states - topology.states,
        min_frames=settings.min_frames,
    )
    log.info("triphones: %d tied states", len(pauses + parents))
    return topology.tied(trees, pauses + parents), torch.tensor(pauses + parents)


def triphone_classes(
    run: Run, cepstra: FeatureArchive, alignment: Alignment, spelling: GraphCompiler, settings: TreeSettings
) -> Topology:
    """Tied on Gaussians before there is a network, so that it can have a class for each tied state."""

    def tie() -> Tree:
        gaussians = GaussianMixtures(cepstra.train.rows.shape[1], spelling.topology.states, [], mixtures=1)
        examples = run.examples("train", cepstra.train, spelling)
        tied, _ = tie_triphones(gaussians, examples, Alignment(alignment.frames, spelling.topology), settings)
        return tied.with_a_class_for_each_state().to_tree()

    inputs = [alignment.frames.key, spelling.topology.to_tree(), settings.model_dump()]
    return Topology.from_tree(run.cache.tree("classes", inputs, tie)[1])


def in_context(run: Run, alignment: Alignment, tied: Topology) -> Alignment:
    old, contexts = alignment.frames, Contexts(alignment.topology)

    def convert(split: Split) -> Iterator[np.ndarray]:
        return (contexts.in_tied_states(path, tied).numpy() for path in old[split])

    return Alignment(run.cache.frames("alignment in context", [old.key, tied.units], old.frame_ms, convert), tied)
