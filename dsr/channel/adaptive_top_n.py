"""Adaptive top-N posteriors: beam-pruned and entropy-coded, so that bits go where the network is in doubt."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import pad

from dsr.channel.base import SparsePosteriors
from dsr.channel.entropy import EncodedSets, EntropyCodec, code_lengths
from dsr.stage import register

_BEAMS = np.linspace(0, 12, 481).tolist()  # nats; rate control chooses among them
_UNFITTED_BEAM = 3.0
_SHARPNESS = 2  # of the soft beam that the rate term and the `soft` estimator see
_TINY = 1e-20


class _RankedSet(NamedTuple):
    """The highest posteriors of several utterances, end to end."""

    posteriors: Tensor  # (frame, rank)
    classes: Tensor  # (frame, rank)
    boundaries: np.ndarray  # the first frame of each utterance but the first


@register("runners_up")
class AdaptiveTopN(EntropyCodec):
    """The top-1 class, and those of the next `n` - 1 whose log posterior lies within a beam of its own.

    The beam is as wide as `bit_rate` allows, and is cut into `steps` levels. The top-1 class needs no level, since a
    factor that a whole frame shares changes no path's rank.
    """

    edges: Tensor  # (step,) falling ratios to the top-1 posterior, down to which each level goes
    ratios: Tensor  # (1 + step,) the ratio that each level stands for; level 0 is a class that is not sent

    def __init__(
        self,
        inputs: PositiveInt,
        frame_ms: PositiveInt,
        bit_rate: PositiveFloat = 600.0,
        packet_ms: PositiveInt = 240,
        n: Annotated[int, Field(ge=2)] = 12,
        steps: Annotated[int, Field(ge=1, le=64)] = 4,
    ) -> None:
        n = min(n, inputs)
        super().__init__(inputs, n - 1, steps + 1, bit_rate, frame_ms, packet_ms)
        self.classes = inputs
        self.n = n
        self.register_buffer("edges", torch.zeros(steps))
        self.register_buffer("ratios", torch.zeros(steps + 1))
        self._set_beam(_UNFITTED_BEAM)

    @property
    def sparse(self) -> SparsePosteriors:
        return SparsePosteriors(torch.eye(self.classes, device=self.ratios.device), self.ratios)

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        ranked_training = self._rank(training)
        ranked_development = self._rank(development)

        def encode_with(beam: float) -> EncodedSets:
            self._set_beam(beam)
            return EncodedSets(self._encode_set(ranked_training), self._encode_set(ranked_development))

        self.meet_rate(_BEAMS, encode_with)

    def encode(self, values: Tensor) -> Tensor:
        """Posteriors (..., class) to `top-1 class, level, class, level, class ...`, (..., 2 n - 1)."""
        posteriors, classes = values.topk(self.n, dim=-1)
        return self._quantise(posteriors, classes)

    def decode(self, symbols: Tensor) -> Tensor:
        lower_ratios = self.ratios[symbols[..., 1::2]]
        ratios = torch.cat([torch.ones_like(lower_ratios[..., :1]), lower_ratios], dim=-1)
        posteriors = ratios.new_zeros(*symbols.shape[:-1], self.classes)
        return posteriors.scatter_add(-1, symbols[..., 0::2], ratios / ratios.sum(dim=-1, keepdim=True))

    def relaxed(self, values: Tensor) -> Tensor:
        posteriors, classes = values.topk(self.n, dim=-1)
        kept = posteriors * pad(self._within_beam(posteriors), (1, 0), value=1.0)
        return torch.zeros_like(values).scatter(-1, classes, kept / kept.sum(dim=-1, keepdim=True))

    def expected_bits(self, values: Tensor) -> Tensor:
        posteriors, classes = values.topk(self.n, dim=-1)
        bits = code_lengths(self.followers)[classes[..., :1], classes[..., 1:]] + np.log2(len(self.ratios))
        return self.top1_bits(values) + (self._within_beam(posteriors) * bits).sum(dim=-1)

    def _within_beam(self, posteriors: Tensor) -> Tensor:
        """From the highest posteriors (..., rank) to a soft choice of the runners-up, (..., rank - 1)."""
        log_posteriors = (posteriors + _TINY).log()
        margins = log_posteriors[..., 1:] - log_posteriors[..., :1] - self.edges[-1].log()
        return (_SHARPNESS * margins).sigmoid()

    def _quantise(self, posteriors: Tensor, classes: Tensor) -> Tensor:
        """The symbols for the highest posteriors and their classes, both (..., rank)."""
        thresholds = posteriors[..., :1, None] * self.edges
        edges_above = (posteriors[..., 1:, None] <= thresholds).long().sum(dim=-1)
        within_beam = (edges_above < self.edges.shape[0]).long()
        lower_ranks = torch.stack([(edges_above + 1) * within_beam, classes[..., 1:] * within_beam], dim=-1)
        return torch.cat([classes[..., :1], lower_ranks.flatten(-2)], dim=-1)

    def _set_beam(self, beam: float) -> None:
        log_edges = torch.linspace(0, -beam, len(self.ratios))
        self.edges.copy_(log_edges[1:].exp())
        self.ratios[1:] = ((log_edges[:-1] + log_edges[1:]) / 2).exp()

    def _rank(self, utterances: Iterable[Tensor]) -> _RankedSet:
        """The ranking does not depend on the beam, so it is done once for all of rate control."""
        ranked = [values.topk(self.n, dim=-1) for values in utterances]
        return _RankedSet(
            posteriors=torch.cat([utterance.values for utterance in ranked]),
            classes=torch.cat([utterance.indices for utterance in ranked]),
            boundaries=np.cumsum([len(utterance.values) for utterance in ranked])[:-1],
        )

    def _encode_set(self, ranked: _RankedSet) -> list[np.ndarray]:
        return np.split(self._quantise(ranked.posteriors, ranked.classes).numpy(), ranked.boundaries)
