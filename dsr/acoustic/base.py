"""The interface of an acoustic model."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from dsr.stage import Signal, Stage

Counts = dict[str, Tensor]
"""Sufficient statistics, each with the state as its first axis. Those of two batches add up."""


class Occupancy(NamedTuple):
    """Which states explain which frames: one row for each pair with a probability worth counting."""

    frames: Tensor  # (pair, value)
    states: Tensor  # (pair,)
    weights: Tensor  # (pair,)


class AcousticModel(Stage):
    """Maps what the server received, (batch, frame, value), to log scores (batch, frame, state).

    A new model scores all states alike, which is the flat start of Baum-Welch training.
    """

    reads: ClassVar[Signal]
    typical_scale: ClassVar[float]
    """Where the search for the best acoustic scale starts."""
    states: int

    def count(self, occupancy: Occupancy) -> Counts:
        """The expectation step."""
        raise NotImplementedError

    def update(self, counts: Counts) -> None:
        """The maximisation step. States that were never visited keep usable values."""
        raise NotImplementedError

    def grow(self) -> bool:
        """Add parameters for further passes to train, or return False at full size."""
        return False

    def sum_by_state(self, values: Tensor, states: Tensor) -> Tensor:
        """(pair, ...) to (state, ...), in float64 so that sums over a corpus stay exact enough."""
        return values.new_zeros(self.states, *values.shape[1:]).index_add_(0, states, values).to(torch.float64)
