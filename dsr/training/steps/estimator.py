"""The estimator stage: train on the alignment, align again with the network, and train on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from dsr.acoustic import TiedPosteriors
from dsr.estimator import Estimator
from dsr.options import checked
from dsr.recognizer.hmm.server import Server
from dsr.search.hmm_layer import HmmLayer
from dsr.stage import Stage
from dsr.storage import Tree, fingerprint
from dsr.training.config import Node, build, target_of
from dsr.training.core.cache import FeatureArchive, identity
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.run import Run
from dsr.training.core.trainer import fit
from dsr.training.modules.frame import FrameClassifier, Schedule, TrainingData
from dsr.training.steps.alignment import Alignment, align, new_layer
from dsr.training.steps.features import through
from dsr.training.steps.hmms import start_from_alignment

_REALIGNER_HOURS = 0.5


@dataclass(frozen=True)
class NetworkPlan:
    """The `estimator` section of the config, checked."""

    untrained: Estimator
    module: type[FrameClassifier]
    schedule: Schedule
    inputs: list[object]

    @classmethod
    def from_config(cls, node: Node, seed: int, **sizes: object) -> "NetworkPlan":
        network, training = dict(node), node.get("training", {})
        network.pop("training", None)
        module = target_of("estimator.training", training)
        with checked("estimator.training"):
            schedule = module.schedule_type(**{key: value for key, value in training.items() if key != "_target_"})
        torch.manual_seed(seed)
        untrained = build("estimator", network, **sizes)
        return cls(untrained, module, schedule, [identity(untrained), identity(module), schedule.model_dump()])


Realign = Callable[[str, str, Estimator, Alignment], Alignment]
"""From a stage's name, the network's cache key, the network and the old alignment, to the new one."""


def train_network(
    run: Run, plan: NetworkPlan, features: FeatureArchive, alignment: Alignment, realign: Realign
) -> tuple[Estimator, Alignment]:
    """The network, and the alignment that it was last trained on."""
    key, estimator = "", plan.untrained
    for number in range(run.config.bootstrap.realignments + 1):
        if number:
            alignment = realign(f"realignment {number}", key, estimator, alignment)
        name = f"estimator {number + 1}" if number else "estimator"
        inputs = [key, plan.inputs, features.key, alignment.frames.key, alignment.topology.classes, run.config.seed]
        module = plan.module(
            estimator, plan.schedule, TrainingData(name, features, alignment, run.config.seed, run.team)
        )
        key, tree = run.cache.tree(name, inputs, partial(_fit, run, module, run.cache.key(name, inputs)), together=True)
        estimator = Stage.from_tree(tree["estimator"])
        run.curves.setdefault("estimator", []).extend(tree["curve"])
        run.network = min(tree["curve"], key=lambda row: row["frame_error"])
    run.network["weights"] = sum(parameter.numel() for parameter in estimator.parameters())
    return estimator, alignment


def _fit(run: Run, module: FrameClassifier, key: str) -> Tree:
    fit(module.train(), module.schedule.epochs, run, module.lesson.name, key)
    return {"estimator": module.estimator.to_tree(), "curve": module.curve}


def with_server(run: Run, features: FeatureArchive, spelling: GraphCompiler, server: Server) -> Realign:
    """Realigns through an existing server's channel and HMMs, so that the classes come to mean what it expects."""

    def realign(name: str, key: str, estimator: Estimator, alignment: Alignment) -> Alignment:
        parts = server.scorer.torch

        def received(frames: Tensor) -> Tensor:
            return parts.receiver(parts.receiver.codec.encode(through([estimator], frames)))

        layer = HmmLayer(parts.acoustic, parts.transitions, server.engine)
        inputs = [key, fingerprint(server.to_tree())]
        return align(
            run, name, inputs, features, GraphCompiler(spelling.lexicon, server.topology), lambda: layer, received
        )

    return realign


def with_own_hmms(run: Run, features: FeatureArchive, spelling: GraphCompiler) -> Realign:
    """Realigns with tied posteriors that no channel has touched, so that the network does not depend on the codec."""

    def realign(name: str, key: str, estimator: Estimator, alignment: Alignment) -> Alignment:
        posteriors = partial(through, [estimator])

        def make_layer() -> HmmLayer:
            layer = new_layer(TiedPosteriors(estimator.outputs, spelling.topology.states), spelling.topology)
            count = features.first_hours(_REALIGNER_HOURS)
            examples = run.examples("train", features.train, spelling, posteriors, count)
            start_from_alignment(layer, examples, alignment.transitions)
            return layer

        return align(run, name, key, features, spelling, make_layer, posteriors)

    return realign
