"""Split vector quantisation of MFCCs, in the layout of ES 201 108 but with codebooks trained here."""

from collections.abc import Iterable

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from dsr.channel.base import Codec
from dsr.channel.kmeans import kmeans
from dsr.errors import DsrError
from dsr.stage import register
from dsr.wire.frame_pairs import WIDTHS, FramePairPayload

_CODEBOOK_SIZES = [2**width for width in WIDTHS]
_MAX_TRAINING_FRAMES = 60_000


@register("split_vq")
class SplitVq(Codec):
    """Split VQ with a k-means codebook for each of (c1, c2) ... (c11, c12) and (c0, log energy): 44 bits a frame.

    Distances are in standard deviations, or c0 alone would choose the last pair's entry.
    """

    carries = ("features", "labels")
    codebooks: Tensor  # (entry, 2), the seven one after another
    deviations: Tensor  # (pair, 2)

    def __init__(self, inputs: PositiveInt, iterations: PositiveInt = 25) -> None:
        super().__init__()
        if inputs != 2 * len(_CODEBOOK_SIZES):
            raise DsrError(
                f"codec=split_vq: it quantises the {2 * len(_CODEBOOK_SIZES)} values of frontend=mfcc, "
                f"but this front end gives {inputs}; use frontend=mfcc, or codec=none"
            )
        self.widths = WIDTHS
        self.iterations = iterations
        self.register_buffer("codebooks", torch.zeros(sum(_CODEBOOK_SIZES), 2))
        self.register_buffer("deviations", torch.ones(len(_CODEBOOK_SIZES), 2))

    @property
    def payload(self) -> FramePairPayload:
        return FramePairPayload()

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor] = ()) -> None:
        frames = torch.cat(list(training))
        frames = frames[:: 1 + len(frames) // _MAX_TRAINING_FRAMES]
        pairs = frames.unflatten(1, (-1, 2))
        self.deviations.copy_(pairs.std(dim=0).clamp(min=1e-6))
        rng = np.random.default_rng(0)
        for pair, codebook in enumerate(self.codebooks.split(_CODEBOOK_SIZES)):
            points = (pairs[:, pair] / self.deviations[pair]).double().numpy()
            centroids = kmeans(points, len(codebook), rng, self.iterations)
            codebook.copy_(torch.from_numpy(centroids) * self.deviations[pair])

    def encode(self, values: Tensor) -> Tensor:
        indices = []
        for pair, codebook in enumerate(self.codebooks.split(_CODEBOOK_SIZES)):
            points = values[..., 2 * pair : 2 * pair + 2].double()
            centroids = codebook.double()
            scaled = centroids / self.deviations[pair].square()
            # Squared distances, less the point's own square, which is the same for every entry.
            distances = (scaled * centroids).sum(dim=1) - 2 * points @ scaled.T
            indices.append(distances.min(dim=-1).indices)
        return torch.stack(indices, dim=-1)

    def decode(self, symbols: Tensor) -> Tensor:
        codebooks = self.codebooks.split(_CODEBOOK_SIZES)
        return torch.cat([codebook[symbols[..., pair]] for pair, codebook in enumerate(codebooks)], dim=-1)
