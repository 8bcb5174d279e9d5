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
from dsr.stage import stored_as

_ITERATIONS = 8
_CLUSTERED_FRAMES = 40_000
_SIZES = 16  # that the search for the bit rate chooses among
_SHARPNESS = 50.0  # of the soft choice that the rate term sees


@stored_as("posterior_vq")
class PosteriorVq(EntropyCodec):
    """k-means in Hellinger distance, which heeds small posteriors. It uses as many `entries` as `bit_rate` allows."""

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
        super().__init__(entries, 0, 1, bit_rate, frame_ms, packet_ms)
        self.register_buffer("directions", torch.eye(entries, inputs))
        self.register_buffer("codebook", torch.eye(entries, inputs))

    @property
    def few(self) -> SparsePosteriors:
        return SparsePosteriors(self.codebook, torch.zeros(0))

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        parts = list(training), list(development)
        frames = torch.cat(parts[0])
        frames = frames[:: 1 + len(frames) // _CLUSTERED_FRAMES]
        roots = frames.sqrt()
        starts = _spread_out(roots, len(self.codebook))

        def adopt(size: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
            directions = starts[: round(size)]
            for _ in range(_ITERATIONS):
                cells = (roots @ directions.T).max(dim=1).indices
                directions = normalize((1e-3 * directions).index_add(0, cells, roots))
            cells = (roots @ directions.T).max(dim=1).indices
            self.directions.zero_()[: len(directions)] = directions
            self.codebook.copy_(normalize((1e-3 * self.directions.square()).index_add(0, cells, frames), p=1))
            first, second = ([self.encode(values).numpy() for values in part] for part in parts)
            return first, second

        self.meet_rate(np.geomspace(min(16, len(starts)), len(starts), _SIZES).tolist(), adopt)

    def encode(self, values: Tensor) -> Tensor:
        return (values.sqrt() @ self.directions.T).argmax(dim=-1, keepdim=True)

    def decode(self, symbols: Tensor) -> Tensor:
        return self.codebook[symbols[..., 0]]

    def expected_bits(self, values: Tensor) -> Tensor:
        return self.leader_bits((_SHARPNESS * (values + 1e-12).sqrt() @ self.directions.T).softmax(dim=-1))


def _spread_out(points: Tensor, count: int) -> Tensor:
    """k-means++ on unit vectors (point, class). Any beginning of the result is a good start for that many cells."""
    generator, distances, chosen = torch.Generator().manual_seed(0), torch.ones(len(points)), []
    for _ in range(count):
        chosen.append(points[torch.multinomial(distances.clamp(min=1e-9), 1, generator=generator)[0]])
        distances = torch.minimum(distances, 1 - points @ chosen[-1])
    return torch.stack(chosen)
