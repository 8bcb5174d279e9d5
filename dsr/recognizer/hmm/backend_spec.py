"""The HMM server's torch stages as its files hold them. Reading them needs no torch."""

from dataclasses import dataclass, field

from dsr.storage import StageSpec


@dataclass(frozen=True, eq=False)
class DequantiserSpec:
    codec: StageSpec
    stages: list[StageSpec]
    labels: bool
    context: StageSpec | None


@dataclass(frozen=True, eq=False)
class BackendSpec:
    dequantiser: DequantiserSpec = field(metadata={"key": "receiver"})
    acoustic: StageSpec
    transitions: StageSpec
