"""The multi-band estimator of Mirghafori and Morgan: an MLP for each frequency band."""

from collections.abc import Sequence
from typing import cast

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.mlp import Mlp, WindowEstimator
from dsr.stage import State, register
from dsr.stream_weights import inverse_entropy_weights


@register("band_mlps")
class BandMlps(WindowEstimator):
    """Sub-band MLPs with about `weights` parameters in all, and hidden layers in proportion to their inputs.

    The bands' posteriors are merged, with equal weights or `by_confidence`, unless they are to be sent `apart`.
    """

    def __init__(
        self,
        inputs: PositiveInt,
        classes: PositiveInt,
        band_sizes: list[PositiveInt],
        stacked: PositiveInt = 1,
        weights: PositiveInt = 209_000,
        context: NonNegativeInt = 4,
        apart: bool = False,
        by_confidence: bool = False,
    ) -> None:
        super().__init__()
        if stacked > 1:
            raise DsrError(f"stride={stacked}: the bands' MLPs take single frames; use stride=1")
        self.lookahead = context
        self.apart = apart
        self.by_confidence = by_confidence
        self.streams = len(band_sizes) if apart else 1
        self.outputs = classes * self.streams
        self.columns = _band_columns(band_sizes, inputs)
        sizes = [len(columns) for columns in self.columns]
        window = 2 * context + 1
        hidden_per_input = weights / sum(size * (size * window + classes) for size in sizes)
        nets = [Mlp(size, classes, max(1, round(hidden_per_input * size)), context=context) for size in sizes]
        self.nets = cast(Sequence[Mlp], nn.ModuleList(nets))

    def classify(self, windows: Tensor) -> Tensor:
        """Context windows (..., frame in the window, feature) to logits (..., band, class)."""
        bands = zip(self.nets, self.columns, strict=True)
        return torch.stack([net.classify(windows[..., columns]) for net, columns in bands], dim=-2)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        logits, state = self.logits(frames, state)
        posteriors = logits.softmax(dim=3)
        if self.apart:
            return posteriors.flatten(2), state
        weights = inverse_entropy_weights(posteriors) if self.by_confidence else logits.new_ones(1) / len(self.nets)
        # The weights sum to one, so the prior that each band's posteriors hold comes out once.
        return (logits * weights[..., None]).sum(dim=2).softmax(dim=2), state


def _band_columns(band_sizes: list[int], inputs: int) -> list[list[int]]:
    """Each band's columns in a frame that holds all static features, then all deltas, then all accelerations.

    >>> _band_columns([2, 1], inputs=6)
    [[0, 1, 3, 4], [2, 5]]
    """
    statics = sum(band_sizes)
    bands = []
    start = 0
    for size in band_sizes:
        bands.append([column for column in range(inputs) if start <= column % statics < start + size])
        start += size
    return bands
