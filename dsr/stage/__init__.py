"""What every module between audio and scores has in common: it can be stored, and it can run on a stream."""

from dsr.stage.base import Signal, Stage, register
from dsr.stage.causal import CausalStage, StageStream, State, repeat
from dsr.storage import StageConfig, StageSpec

stored_as = register  # its name in release 0.1.0

__all__ = [
    "CausalStage",
    "Signal",
    "Stage",
    "StageConfig",
    "StageSpec",
    "StageStream",
    "State",
    "register",
    "repeat",
    "stored_as",
]
