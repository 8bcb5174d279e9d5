"""Frame-wise training of the network: train on the alignment, align again with the network, and train on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from dsr.estimator import Estimator
from dsr.scoring.frame_error import FrameErrors
from dsr.training.core.cache import Step
from dsr.training.core.ragged import FeatureArchive
from dsr.training.core.trainer import fit
from dsr.training.hybrid.artifacts import Alignment
from dsr.training.hybrid.modules.frame import FrameMetrics, TrainingData
from dsr.training.hybrid.network import UntrainedNetwork
from dsr.training.hybrid.run import HybridRun


@dataclass(frozen=True)
class TrainedNetwork:
    key: str
    estimator: Estimator
    alignment: Alignment
    """The one that it was last trained on."""
    curve: list[FrameMetrics]
    best: FrameMetrics
    """The epoch whose weights it has."""

    @property
    def weight_count(self) -> int:
        return sum(parameter.numel() for parameter in self.estimator.parameters())


Realign = Callable[[str, TrainedNetwork], Alignment]
"""From a step's name and the network to a new alignment."""


@dataclass(frozen=True)
class _Result:
    estimator: Estimator
    curve: list[FrameMetrics]


def train_network(
    run: HybridRun, untrained: UntrainedNetwork, features: FeatureArchive, alignment: Alignment, realign: Realign
) -> TrainedNetwork:
    seed = run.config.seed
    data = TrainingData("estimator", features, alignment, seed, run.processes)
    network = _train_round(run, untrained, data)
    for number in range(1, run.config.flat_start.realignments + 1):
        data = replace(data, name=f"estimator {number + 1}", alignment=realign(f"realignment {number}", network))
        next_round = _train_round(run, replace(untrained, estimator=network.estimator), data)
        network = replace(next_round, curve=network.curve + next_round.curve)
    return network


def dev_errors(estimator: Estimator, features: FeatureArchive, alignment: Alignment) -> dict[str, float]:
    """Frame and phoneme errors on the development set, against any alignment to the network's classes."""
    errors = FrameErrors(alignment.topology.class_units)
    labels = np.split(alignment.classes("dev"), features.dev.offsets[1:-1])
    network = estimator.copy()
    with torch.no_grad():
        for index in alignment.aligned("dev"):
            errors.add(network(features.dev[index][None])[0].float().numpy(), labels[index])
    return errors.summary()


def _train_round(run: HybridRun, start: UntrainedNetwork, data: TrainingData) -> TrainedNetwork:
    def train(step: Step) -> _Result:
        module = start.module_type(start.estimator.copy(), start.settings, data)
        fit(module, start.settings.epochs, run, step)
        return _Result(module.estimator, module.curve)

    method = [start.estimator, start.module_type, start.settings, run.config.trainer.cache_inputs]
    targets = [data.alignment.frames.key, data.alignment.topology.classes]
    cached = run.cache.compute_on_all_ranks(data.name, [method, data.features.key, targets, data.seed], train)
    result = cached.read(_Result)
    best = min(result.curve, key=lambda metrics: metrics.frame_error)
    return TrainedNetwork(cached.key, result.estimator, data.alignment, result.curve, best)
