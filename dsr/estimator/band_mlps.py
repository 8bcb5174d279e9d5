"""An MLP for each frequency band (Mirghafori and Morgan)."""

from collections.abc import Sequence
from itertools import accumulate
from typing import cast

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.estimator.mlp import Mlp, WindowEstimator
from dsr.stage import State, stored_as
from dsr.stream_weights import confidences, weighted


@stored_as("band_mlps")
class BandMlps(WindowEstimator):
    """The nets have about `weights` weights in all, and hidden layers in proportion to their inputs.

    It gives the bands' posteriors merged, equally or `by_confidence`, or else each band's `apart`.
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
        self.lookahead, self.apart, self.by_confidence = context, apart, by_confidence
        self.streams = len(band_sizes) if apart else 1
        self.outputs, statics = classes * self.streams, sum(band_sizes)
        self.columns = [
            [first + index for first in range(end - size, inputs, statics) for index in range(size)]
            for size, end in zip(band_sizes, accumulate(band_sizes), strict=True)
        ]
        sizes = [len(columns) for columns in self.columns]
        share = weights / sum(size * (size * (2 * context + 1) + classes) for size in sizes)
        nets = (Mlp(size, classes, max(1, round(share * size)), context=context) for size in sizes)
        self.nets = cast(Sequence[Mlp], nn.ModuleList(nets))

    def classify(self, windows: Tensor) -> Tensor:
        """To logits (..., band, class)."""
        bands = zip(self.nets, self.columns, strict=True)
        return torch.stack([net.classify(windows[..., columns]) for net, columns in bands], dim=-2)

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        logits, state = self.logits(frames, state)
        posteriors = logits.softmax(dim=3)
        if self.apart:
            return posteriors.flatten(2), state
        weights = confidences(posteriors) if self.by_confidence else logits.new_ones(1) / len(self.nets)
        # The weights sum to one, so the prior that each band's posteriors hold comes out once.
        return weighted(logits, weights).sum(dim=2).softmax(dim=2), state
