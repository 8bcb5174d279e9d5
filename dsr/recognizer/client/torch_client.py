"""The client as it is trained: a chain of torch stages. `onnx_export` turns it into what runs on a device."""

from dataclasses import dataclass
from math import prod

import dsr.estimator  # noqa: F401  (makes its kinds known to Stage.from_tree)
from dsr.channel import Codec
from dsr.frontend.base import Frontend
from dsr.stage import CausalStage, Stage
from dsr.storage import Tree
from dsr.wire.stream import Contract


@dataclass(eq=False)
class TorchClient:
    classes: tuple[str, ...]
    """The names of the values that the codec is given."""
    frontend: Frontend
    stages: list[CausalStage]
    codec: Codec

    @property
    def frame_ms(self) -> int:
        return self.frontend.frame_ms * prod(stage.stride for stage in self.stages)

    @property
    def contract(self) -> Contract:
        return Contract.between(self.classes, self.codec.name, self.frame_ms)

    @property
    def lookahead_ms(self) -> int:
        frames, stride = 0, 1
        for stage in self.stages:
            frames, stride = frames + stride * stage.lookahead, stride * stage.stride
        return frames * self.frontend.frame_ms

    def to_tree(self) -> Tree:
        return {
            "contract": vars(self.contract),
            "classes": self.classes,
            "frontend": self.frontend.to_tree(),
            "stages": [stage.to_tree() for stage in self.stages],
            "codec": self.codec.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "TorchClient":
        stages = [Stage.from_tree(stage) for stage in tree["stages"]]
        return cls(tuple(tree["classes"]), Stage.from_tree(tree["frontend"]), stages, Stage.from_tree(tree["codec"]))
