"""The network that a hybrid recipe starts from."""

from dataclasses import dataclass

import torch

from dsr.estimator import Estimator
from dsr.options import Node, build, checked, target_of
from dsr.training.hybrid.modules.frame import FrameClassifier, OptimisationSettings


@dataclass(frozen=True)
class UntrainedNetwork:
    """The `estimator` section of the config, built: the network, and how it is to be trained."""

    estimator: Estimator
    module_type: type[FrameClassifier]
    settings: OptimisationSettings

    @classmethod
    def from_config(cls, node: Node, seed: int, **sizes: object) -> "UntrainedNetwork":
        network = dict(node)
        training = dict(network.pop("training", {}))
        module_type = target_of("estimator.training", training)
        del training["_target_"]
        with checked("estimator.training"):
            settings = module_type.settings_type(**training)
        torch.manual_seed(seed)
        return cls(build("estimator", network, **sizes), module_type, settings)
