"""What client.json says about a client. docs/formats.md describes the keys."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from dsr import storage
from dsr.storage import StageSpec
from dsr.storage.int8_weights import dequantise_weights
from dsr.wire.base import Payload
from dsr.wire.payload import payload_from_tree, payload_to_tree
from dsr.wire.stream import Contract


@dataclass(frozen=True)
class Framing:
    """How samples are fed to the ONNX graph, and how its output lines up with them."""

    window: int
    """The samples in a window."""
    hop: int
    """The samples from one window's start to the next."""
    block: int
    """The windows in one call."""
    stride: int
    """The windows for each frame of symbols."""
    delay: int
    """The frames by which the output is late."""
    state: int
    """The floats that one call hands to the next."""


@dataclass(frozen=True, eq=False)
class ClientSpec:
    contract: Contract
    classes: tuple[str, ...]
    sample_rate: int
    lookahead_ms: int
    framing: Framing
    payload: Payload
    fields: int
    stage_kinds: tuple[str, ...]
    """Of all stages, from the front end to the codec."""
    weight_count: int
    streams: int
    """The equal parts of a frame, such as bands, that are sent and scored each by itself."""
    frontend: StageSpec
    codec: StageSpec
    stages: tuple[StageSpec, ...] | None = None
    """Those between the front end and the codec. Older folders and int8 clients have them only inside the graph."""
    is_int8: bool = False
    bit_rates: tuple[float, ...] = ()
    """For a variable-rate codec, the mean bit/s of each level."""

    @property
    def has_network(self) -> bool:
        return self.weight_count > 0

    def to_tree(self) -> dict[str, object]:
        device = {
            "sample_rate": self.sample_rate,
            **asdict(self.framing),
            "lookahead_ms": self.lookahead_ms,
            "fields": self.fields,
            "payload": payload_to_tree(self.payload),
        }
        if self.bit_rates:
            device["bit_rates"] = self.bit_rates
        tree: dict[str, object] = {
            "contract": asdict(self.contract),
            "classes": self.classes,
            "frontend": storage.to_tree(self.frontend),
            "stages": self.stage_kinds,
            "codec": storage.to_tree(self.codec),
            "weights": self.weight_count,
            "int8": self.is_int8,
            "streams": self.streams,
            "device": device,
        }
        if self.stages is not None:
            tree["torch_stages"] = [storage.to_tree(stage) for stage in self.stages]
        return tree

    @classmethod
    def from_tree(cls, tree: storage.Tree) -> ClientSpec:
        device = tree["device"]
        stages = tree.get("torch_stages")
        return cls(
            contract=Contract(**tree["contract"]),
            classes=tuple(tree["classes"]),
            sample_rate=device["sample_rate"],
            lookahead_ms=device["lookahead_ms"],
            framing=storage.from_tree(Framing, device),
            payload=payload_from_tree(device["payload"]),
            fields=device["fields"],
            stage_kinds=tuple(tree["stages"]),
            weight_count=tree["weights"],
            streams=tree["streams"],
            frontend=storage.from_tree(StageSpec, tree["frontend"]),
            codec=storage.from_tree(StageSpec, tree["codec"]),
            stages=None
            if stages is None
            else tuple(dequantise_weights(storage.from_tree(StageSpec, stage)) for stage in stages),
            is_int8=tree["int8"],
            bit_rates=tuple(device.get("bit_rates", ())),
        )
