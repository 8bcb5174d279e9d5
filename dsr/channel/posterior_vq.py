"""A learned vector quantiser of whole posterior vectors, whose indices are entropy-coded."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import normalize

from dsr.channel.base import SparsePosteriors
from dsr.channel.entropy import EntropyCodec
from dsr.channel.kmeans import cell_sums, kmeans_plus_plus, nearest_by_cosine, spherical_kmeans, training_frames
from dsr.stage import register

_ITERATIONS = 8
_FEWEST_ENTRIES = 16
_CODEBOOK_SIZES = 64  # that rate control chooses among
_SHARPNESS = 50.0  # of the soft choice that the rate term and the `soft` estimator see


@register("posterior_vq")
class PosteriorVq(EntropyCodec):
    """Vector quantisation in Hellinger distance, which heeds small posteriors.

    The square roots of posteriors are unit vectors, so the codebook comes from spherical k-means on them. As many of
    the `entries` are used as `bit_rate` allows.
    """

    fit_hours = 1.5
    directions: Tensor  # (entry, class) unit vectors in the space of square roots; zero if not in use
    codebook: Tensor  # (entry, class) the mean posteriors of each cell

    def __init__(
        self,
        inputs: PositiveInt,
        frame_ms: PositiveInt,
        bit_rate: PositiveFloat = 300.0,
        packet_ms: PositiveInt = 240,
        entries: Annotated[int, Field(ge=2, le=2048)] = 512,
    ) -> None:
        super().__init__(entries, ranks=0, levels=1, bit_rate=bit_rate, frame_ms=frame_ms, packet_ms=packet_ms)
        self.register_buffer("directions", torch.eye(entries, inputs))
        self.register_buffer("codebook", torch.eye(entries, inputs))

    @property
    def sparse(self) -> SparsePosteriors:
        return SparsePosteriors(self.codebook, torch.zeros(0))

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        training = list(training)
        development = list(development)
        frames = training_frames(training)
        roots = frames.sqrt()
        seeds = kmeans_plus_plus(roots, len(self.codebook))

        def cluster(size: float) -> None:
            directions = spherical_kmeans(roots, seeds[: round(size)], _ITERATIONS)
            self.directions.zero_()
            self.directions[: len(directions)] = directions
            sums = cell_sums(frames, nearest_by_cosine(roots, directions), fallback=self.directions.square())
            self.codebook.copy_(normalize(sums, p=1))

        sizes = np.geomspace(min(_FEWEST_ENTRIES, len(seeds)), len(seeds), _CODEBOOK_SIZES)
        self.meet_rate_by(sizes.tolist(), cluster, training, development)

    def encode(self, values: Tensor) -> Tensor:
        return (values.sqrt() @ self.directions.T).argmax(dim=-1, keepdim=True)

    def decode(self, symbols: Tensor) -> Tensor:
        return self.codebook[symbols[..., 0]]

    def relaxed(self, values: Tensor) -> Tensor:
        return self._soft_choice(values) @ self.codebook

    def expected_bits(self, values: Tensor) -> Tensor:
        return self.top1_bits(self._soft_choice(values))

    def _soft_choice(self, values: Tensor) -> Tensor:
        return (_SHARPNESS * (values + 1e-12).sqrt() @ self.directions.T).softmax(dim=-1)
