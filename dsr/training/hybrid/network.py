"""The network that a hybrid recipe starts from."""

from dataclasses import dataclass

import torch

from dsr.estimator import Estimator
from dsr.estimator.mlp import WindowEstimator
from dsr.options import Node, build, checked, target_of
from dsr.training.hybrid.modules.frame import FrameClassifier, OptimisationSettings

_MODULES = "dsr.training.hybrid.modules"
_SETTINGS = {"optimizer": "adam", "learning_rate": None, "weight_decay": 0.01, "epochs": 3, "patience": 3}
_BY_WINDOWS = _SETTINGS | {"_target_": f"{_MODULES}.window.MlpModule", "frames_per_update": 512}
_BY_BPTT = _SETTINGS | {"_target_": f"{_MODULES}.bptt.BpttModule", "frames_per_update": 1024, "block_frames": 32}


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
        if "_target_" not in training:
            is_feed_forward = issubclass(target_of("estimator", network), WindowEstimator)
            training = (_BY_WINDOWS if is_feed_forward else _BY_BPTT) | training
        module_type = target_of("estimator.training", training)
        del training["_target_"]
        with checked("estimator.training"):
            settings = module_type.settings_type(**training)
        torch.manual_seed(seed)
        return cls(build("estimator", network, **sizes), module_type, settings)
