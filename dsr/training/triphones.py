"""Word-internal triphones from trained monophones. The network and the codec stay as they are."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dsr.acoustic import AcousticModel
from dsr.graph.graph import ADVANCE, MOVES, Boundary
from dsr.graph.topology import Topology, TreeSettings
from dsr.graph.tree import EDGE, Context, grow_trees, resolve
from dsr.training.alignment import UNALIGNED, Alignment
from dsr.training.baum_welch import Examples


class Contexts:
    """Reads off an alignment which phones stand beside each frame's phone, and numbers the contexts as they come."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        self.numbers: dict[Context, int] = {}
        topology = alignment.topology
        self._phones = [EDGE, *topology.units]
        self._phone_of, self._is_last = np.zeros(topology.states, int), np.zeros(topology.states, bool)
        for number, phone in enumerate(topology.units, 1):
            (states,) = topology.spell([phone])
            self._phone_of[list(states)], self._is_last[states[-1]] = number, True

    def of_utterance(self, index: int) -> np.ndarray:
        """The number of each frame's context, (frame,)."""
        transitions, boundaries = self._alignment.frames.train[index].numpy().T
        states, moves = np.divmod(transitions, MOVES)
        starts = (boundaries != Boundary.NONE) | np.roll(self._is_last[states] & (moves == ADVANCE), 1)
        phones, inside = self._phone_of[states[starts]], boundaries[starts] == Boundary.NONE
        left, right = np.roll(phones, 1) * inside, np.roll(phones * inside, -1)
        segment = starts.cumsum() - 1
        rows, inverse = np.unique(
            np.stack([states, left[segment], right[segment]], axis=1), axis=0, return_inverse=True
        )
        found = [Context(state, self._phones[before], self._phones[after]) for state, before, after in rows.tolist()]
        return np.array([self.numbers.setdefault(context, len(self.numbers)) for context in found])[inverse.ravel()]


@torch.no_grad()
def tie_triphones(
    monophones: AcousticModel, examples: Examples, alignment: Alignment, settings: TreeSettings
) -> tuple[Topology, Tensor, Callable[[int], Tensor]]:
    """The tied topology, each of its states' monophone state, and the alignment's transitions in the tied states."""
    contexts, topology = Contexts(alignment), alignment.topology
    numbers = {index: contexts.of_utterance(index) for index in alignment.aligned("train") if index in examples.lengths}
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
    tied = np.array([resolve(trees.get(state, state), left, right) for state, left, right in contexts.numbers])

    def transitions_of(index: int) -> Tensor:
        old = alignment.transitions(index)
        return (
            MOVES * torch.from_numpy(tied[numbers[index]]) + old % MOVES if index in numbers else old.fill_(UNALIGNED)
        )

    return topology.tied(trees, pauses + parents), torch.tensor(pauses + parents), transitions_of
