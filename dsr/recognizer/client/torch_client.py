"""The client as it is trained: a chain of torch stages. `onnx_export` turns it into what runs on a device."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from math import prod

from dsr.channel import Codec
from dsr.errors import DsrError
from dsr.frontend.base import Frontend
from dsr.recognizer.client.spec import ClientSpec
from dsr.stage import CausalStage
from dsr.wire.stream import Contract


@dataclass(eq=False)
class TorchClient:
    classes: tuple[str, ...]
    """The names of the values that the codec is given."""
    frontend: Frontend
    stages: list[CausalStage]
    codec: Codec

    @classmethod
    def from_spec(cls, spec: ClientSpec) -> TorchClient:
        """New modules, with an exported client's weights."""
        if spec.stages is None:
            raise DsrError(
                "the client does not hold its float weights; export it again from its checkpoint, without int8"
            )
        stages = [CausalStage.from_spec(stage) for stage in spec.stages]
        return cls(spec.classes, Frontend.from_spec(spec.frontend), stages, Codec.from_spec(spec.codec))

    @property
    def frame_ms(self) -> int:
        return self.frontend.frame_ms * prod(stage.stride for stage in self.stages)

    @property
    def contract(self) -> Contract:
        return Contract.between(self.classes, self.codec.name, self.frame_ms)

    @property
    def lookahead_ms(self) -> int:
        total_ms = 0
        input_frame_ms = self.frontend.frame_ms
        for stage in self.stages:
            total_ms += stage.lookahead * input_frame_ms
            input_frame_ms *= stage.stride
        return total_ms

    def to_tree(self) -> dict[str, object]:
        """All that decides its output, for a cache key."""
        return {
            "contract": asdict(self.contract),
            "classes": self.classes,
            "frontend": self.frontend.to_tree(),
            "stages": [stage.to_tree() for stage in self.stages],
            "codec": self.codec.to_tree(),
        }
