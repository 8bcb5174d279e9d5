"""A vector quantiser of posteriors that learns with the recogniser, under a price for its bits."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import normalize

from dsr.channel.base import SparsePosteriors
from dsr.channel.entropy import EntropyCodec, code_lengths
from dsr.channel.kmeans import cell_sums, kmeans_plus_plus, training_frames
from dsr.stage import register

_ITERATIONS = 8
_PRICES = np.geomspace(0.5, 0.001, 128).tolist()  # of a bit, in cosines; rate control chooses among them
_SHARPNESS = 30.0  # of the soft choice
_TINY = 1e-12


@register("learned_vq")
class LearnedVq(EntropyCodec):
    """Entropy-constrained vector quantisation, with an encoder and a codebook that are weights.

    A frame goes to the entry whose direction is nearest to the square roots of its posteriors, less a price for that
    entry's bits. `fit` starts both from Lloyd's algorithm. In the channel epochs the codebook then learns from the
    recogniser's loss, and the directions learn from that and from the rate, through a soft choice among the entries.
    """

    fit_hours = 1.5
    gradient = "soft"
    costs: Tensor  # (entry,) the price of each entry's bits

    def __init__(
        self,
        inputs: PositiveInt,
        frame_ms: PositiveInt,
        bit_rate: PositiveFloat = 130.0,
        packet_ms: PositiveInt = 240,
        entries: Annotated[int, Field(ge=2, le=2048)] = 512,
    ) -> None:
        super().__init__(entries, ranks=0, levels=1, bit_rate=bit_rate, frame_ms=frame_ms, packet_ms=packet_ms)
        self.directions = nn.Parameter(torch.eye(entries, inputs))
        self.logits = nn.Parameter(torch.eye(entries, inputs))
        self.register_buffer("costs", torch.zeros(entries))

    @property
    def sparse(self) -> SparsePosteriors:
        return SparsePosteriors(self.logits.detach().softmax(dim=1), torch.zeros(0))

    @torch.no_grad()
    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        training, development = list(training), list(development)
        frames = training_frames(training)
        roots = frames.sqrt()
        seeds = kmeans_plus_plus(roots, len(self.costs))

        def cluster(price: float) -> None:
            self.directions.copy_(seeds)
            self.costs.zero_()
            for _ in range(_ITERATIONS):
                cells = self.encode(frames)[:, 0]
                self.directions.copy_(normalize(cell_sums(roots, cells, self.directions)))
                self.costs.copy_(price * self._bits_of(cells))
            sums = cell_sums(frames, self.encode(frames)[:, 0], fallback=self.directions.square())
            self.logits.copy_((normalize(sums, p=1) + _TINY).log())

        self.meet_rate_by(_PRICES, cluster, training, development)

    @torch.no_grad()
    def refit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        training, development = list(training), list(development)
        bits = self._bits_of(self.encode(training_frames(training))[:, 0])
        self.meet_rate_by(_PRICES, lambda price: self.costs.copy_(price * bits), training, development)

    def encode(self, values: Tensor) -> Tensor:
        return self._merits(values).argmax(dim=-1, keepdim=True)

    def decode(self, symbols: Tensor) -> Tensor:
        return self.logits.softmax(dim=1)[symbols[..., 0]]

    def relaxed(self, values: Tensor) -> Tensor:
        return self._soft_choice(values) @ self.sparse.posteriors

    def expected_bits(self, values: Tensor) -> Tensor:
        return self.top1_bits(self._soft_choice(values))

    def _merits(self, values: Tensor) -> Tensor:
        """Posteriors (..., class) to (..., entry)."""
        return (values + _TINY).sqrt() @ normalize(self.directions).T - self.costs

    def _soft_choice(self, values: Tensor) -> Tensor:
        return (_SHARPNESS * self._merits(values)).softmax(dim=-1)

    def _bits_of(self, cells: Tensor) -> Tensor:
        """Each entry's code length (entry,), by how often it is among `cells`."""
        return code_lengths(1 + torch.bincount(cells, minlength=len(self.costs))[None])[0]
