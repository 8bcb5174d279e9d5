"""Several acoustic models side by side, each on its own part of a frame."""

from collections.abc import Sequence
from typing import cast

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.acoustic.base import AcousticModel
from dsr.stage import register
from dsr.storage import StageConfig
from dsr.stream_weights import inverse_entropy_weights


@register("streams")
class MultiStream(AcousticModel):
    """Multi-stream HMMs: a state's score is the weighted sum of its log scores in the `models`.

    The models read `sizes` values of a frame in turn, and the first `kept` are frozen. With `by_confidence` a stream's
    weight in each frame is inverse to the entropy of its posteriors.
    """

    weights: Tensor  # (stream,)

    def __init__(
        self, models: list[StageConfig], sizes: list[PositiveInt], kept: NonNegativeInt = 0, by_confidence: bool = False
    ) -> None:
        super().__init__()
        self.sizes = sizes
        self.kept = kept
        self.by_confidence = by_confidence
        self.models = cast(Sequence[AcousticModel], nn.ModuleList(map(AcousticModel.from_config, models)))
        self.states = self.models[0].states
        self.reads = self.models[0].reads
        self.typical_scale = self.models[0].typical_scale
        self.learns_states = any(model.learns_states for model in self.models)
        self.register_buffer("weights", torch.full((len(models),), 1 / len(models)))

    def forward(self, values: Tensor) -> Tensor:
        return self.by_stream(values).sum(dim=2)

    def by_stream(self, values: Tensor) -> Tensor:
        """Each stream's term of the sum, (batch, frame, stream, state)."""
        weights = self.weights
        if self.by_confidence:
            posteriors = values.unflatten(2, (len(self.sizes), self.sizes[0]))
            weights = inverse_entropy_weights(posteriors)
        return self.unweighted(values) * weights[..., None]

    def unweighted(self, values: Tensor) -> Tensor:
        """Each stream's log scores, (batch, frame, stream, state)."""
        return torch.stack([model(stream) for model, stream in self._streams(values)], dim=2)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return torch.cat([model.statistics(stream, states) for model, stream in self._streams(frames)], dim=1)

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        streams = zip(self.models, statistics.chunk(len(self.sizes), dim=-1), strict=True)
        return torch.stack([model.pooled_likelihood(stream) for model, stream in streams]).sum(dim=0)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The sums of the streams that are trained, flattened and in a row, as their kinds may differ."""
        return torch.cat([sums.ravel() for sums in self._sums(frames, states, weights)])

    def m_step(self, counts: Tensor) -> None:
        # A frame without weight shows the shape of each stream's sums.
        weight = self.weights.new_zeros(1)
        empty = self._sums(self.weights.new_ones(1, sum(self.sizes)), weight.long(), weight)
        by_stream = counts.split([sums.numel() for sums in empty])
        for model, stream_counts, sums in zip(self.models[self.kept :], by_stream, empty, strict=True):
            model.m_step(stream_counts.view_as(sums))

    def clone_from_parents(self, model: AcousticModel, parents: Tensor) -> None:
        for child, parent in zip(self.models, cast(MultiStream, model).models, strict=True):
            child.clone_from_parents(parent, parents)

    def _sums(self, frames: Tensor, states: Tensor, weights: Tensor) -> list[Tensor]:
        return [model.accumulate(stream, states, weights) for model, stream in self._streams(frames)[self.kept :]]

    def _streams(self, values: Tensor) -> list[tuple[AcousticModel, Tensor]]:
        """Each model with its part of the values."""
        return list(zip(self.models, values.split(self.sizes, dim=-1), strict=True))
