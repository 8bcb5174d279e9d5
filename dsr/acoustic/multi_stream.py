"""Several acoustic models side by side, each on its own part of a frame."""

from collections.abc import Iterator, Sequence
from typing import cast

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dsr.acoustic.base import AcousticModel
from dsr.stage import Stage, stored_as
from dsr.storage import Tree
from dsr.stream_weights import confidences, weighted


@stored_as("streams")
class MultiStream(AcousticModel):
    """A state's score is the weighted sum of its log scores in the `models`, which read `sizes` values in turn.

    The first `kept` are not trained any more. `by_confidence` weighs each frame's posteriors by how sure they are.
    """

    weights: Tensor  # (stream,)

    def __init__(
        self, models: list[Tree], sizes: list[PositiveInt], kept: NonNegativeInt = 0, by_confidence: bool = False
    ) -> None:
        super().__init__()
        self.sizes, self.kept, self.by_confidence = sizes, kept, by_confidence
        self.models = cast(Sequence[AcousticModel], nn.ModuleList(map(Stage.from_blueprint, models)))
        first = self.models[0]
        self.states, self.reads, self.typical_scale = first.states, first.reads, first.typical_scale
        self.learns_states = any(model.learns_states for model in self.models)
        self.register_buffer("weights", torch.full((len(models),), 1 / len(models)))

    def forward(self, values: Tensor) -> Tensor:
        return self.by_stream(values).sum(dim=2)

    def by_stream(self, values: Tensor) -> Tensor:
        """Each stream's term of the sum, (batch, frame, stream, state)."""
        weights = confidences(values.unflatten(2, (len(self.sizes), self.sizes[0]))) if self.by_confidence else None
        return weighted(self.unweighted(values), self.weights if weights is None else weights)

    apart = by_stream  # earlier name

    def unweighted(self, values: Tensor) -> Tensor:
        return torch.stack([model(part) for model, part in self._with_parts(values)], dim=2)

    def statistics(self, frames: Tensor, states: Tensor) -> Tensor:
        return torch.cat([model.statistics(part, states) for model, part in self._with_parts(frames)], dim=1)

    def pooled_likelihood(self, statistics: Tensor) -> Tensor:
        parts = zip(self.models, statistics.chunk(len(self.sizes), dim=-1), strict=True)
        return torch.stack([model.pooled_likelihood(part) for model, part in parts]).sum(dim=0)

    def accumulate(self, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """(stream, state, ...), for the streams that are trained. They are all of one kind."""
        trained = list(self._with_parts(frames))[self.kept :]
        return torch.stack([model.accumulate(part, states, weights) for model, part in trained])

    def m_step(self, counts: Tensor) -> None:
        for model, own in zip(self.models[self.kept :], counts, strict=True):
            model.m_step(own)

    def clone_from_parents(self, model: AcousticModel, parents: Tensor) -> None:
        for own, other in zip(self.models, cast(MultiStream, model).models, strict=True):
            own.clone_from_parents(other, parents)

    def _with_parts(self, values: Tensor) -> Iterator[tuple[AcousticModel, Tensor]]:
        return zip(self.models, values.split(self.sizes, dim=-1), strict=True)
