"""Stages as files hold them. These records need no torch, so that the thin halves can carry them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StageConfig:
    """An untrained stage: its registered kind, and its constructor's arguments."""

    kind: str
    options: dict[str, object]


@dataclass(frozen=True)
class StageSpec:
    """A trained stage as files hold it: its config, and its state dict as arrays."""

    kind: str
    options: dict[str, object]
    weights: dict[str, np.ndarray]
