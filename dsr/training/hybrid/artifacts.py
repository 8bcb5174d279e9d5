"""What the steps of a hybrid recipe hand to each other: alignments and HMMs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from dsr.acoustic import AcousticModel, Transitions
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.topology import Topology
from dsr.search.builtin import BuiltinEngine
from dsr.search.engine import Engine
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.module import EpochMetrics
from dsr.training.core.ragged import FeatureArchive, Split
from dsr.training.hybrid.graph_compiler import GraphCompiler

UNALIGNED = -1


@dataclass(frozen=True)
class Alignment:
    """Each frame's transition-id and `Boundary`, in the states of `topology`; `UNALIGNED` where no path fits."""

    frames: FeatureArchive
    topology: Topology
    is_path: bool = True
    """A subsampled alignment gives targets, but is no path through the HMMs."""

    def transitions(self, index: int) -> Tensor:
        """Return the transitions (frame,) of one training utterance."""
        return self.frames.train[index][:, 0].long()

    def classes(self, split: Split) -> np.ndarray:
        """The network's target for every frame of a split, (frame,)."""
        class_of_transition = np.repeat(self.topology.state_classes, TRANSITION_TYPES)
        table = np.append(class_of_transition, UNALIGNED).astype(np.int16)  # index -1 reads the last
        return table[self.frames[split].rows[:, 0]]

    def aligned(self, split: Split) -> list[int]:
        """The utterances that a path fits."""
        frames = self.frames[split]
        not_empty = np.flatnonzero(frames.lengths)
        first_transitions = frames.rows[frames.offsets[not_empty], 0]
        return not_empty[first_transitions != UNALIGNED].tolist()


@dataclass(frozen=True)
class LikelihoodMetrics(EpochMetrics):
    log_likelihood: float
    """Of the training set, for each frame."""


@dataclass(frozen=True)
class HmmParameters:
    """A set of HMMs' output densities and transition probabilities."""

    acoustic: AcousticModel
    transitions: Transitions

    @classmethod
    def of(cls, layer: HmmLayer) -> "HmmParameters":
        return cls(layer.acoustic, layer.transitions)


@dataclass(frozen=True)
class TrainedHmms:
    """HMMs with their cache key, and the curves of the steps that have trained them so far."""

    key: str
    parameters: HmmParameters
    compiler: GraphCompiler
    curves: Mapping[str, Sequence[EpochMetrics]] = field(default_factory=dict)

    def layer(self, engine: Engine | None = None) -> HmmLayer:
        """A copy to align with or to train on."""
        parameters = self.parameters
        return HmmLayer(parameters.acoustic.copy(), parameters.transitions.copy(), engine or BuiltinEngine())

    def trained_on(
        self, key: str, parameters: HmmParameters, curves: Mapping[str, Sequence[EpochMetrics]]
    ) -> "TrainedHmms":
        """The same HMMs after another step."""
        return TrainedHmms(key, parameters, self.compiler, {**self.curves, **curves})


def new_layer(acoustic: AcousticModel, topology: Topology, engine: Engine | None = None) -> HmmLayer:
    return HmmLayer(acoustic, Transitions(topology.states, list(topology.skips)), engine or BuiltinEngine())


def likelihood_curve(log_likelihoods: Sequence[float]) -> list[LikelihoodMetrics]:
    return [LikelihoodMetrics(value) for value in log_likelihoods]
