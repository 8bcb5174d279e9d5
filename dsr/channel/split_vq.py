"""Split vector quantisation of MFCCs, in the layout of ES 201 108 but with codebooks trained here."""

import warnings
from collections.abc import Iterable

import numpy as np
import torch
from pydantic import PositiveInt
from scipy.cluster.vq import kmeans2
from torch import Tensor

from dsr.channel.base import Codec
from dsr.errors import DsrError
from dsr.stage import stored_as
from dsr.wire import frame_pairs
from dsr.wire.payload import FramePairPayload

_SIZES = [2**width for width in frame_pairs.WIDTHS]
_MAX_TRAINING_FRAMES = 60_000


@stored_as("split_vq")
class SplitVq(Codec):
    """A k-means codebook for each of (c1, c2) ... (c11, c12) and (c0, log energy): 44 bits a frame.

    Distances are in standard deviations, or c0 alone would choose the last pair's entry.
    """

    carries = ("features", "labels")
    codebooks: Tensor  # (entry, 2), the seven one after another
    deviations: Tensor  # (pair, 2)

    def __init__(self, inputs: PositiveInt, iterations: PositiveInt = 25) -> None:
        super().__init__()
        if inputs != 2 * len(_SIZES):
            raise DsrError(
                f"codec=split_vq: it quantises the {2 * len(_SIZES)} values of frontend=mfcc, but this front end gives "
                f"{inputs}; use frontend=mfcc, or codec=none"
            )
        self.widths, self.iterations = frame_pairs.WIDTHS, iterations
        self.register_buffer("codebooks", torch.zeros(sum(_SIZES), 2))
        self.register_buffer("deviations", torch.ones(len(_SIZES), 2))

    @property
    def payload(self) -> FramePairPayload:
        return FramePairPayload()

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor] = ()) -> None:
        frames = torch.cat(list(training))
        pairs = frames[:: 1 + len(frames) // _MAX_TRAINING_FRAMES].unflatten(1, (-1, 2))
        self.deviations.copy_(pairs.std(dim=0).clamp(min=1e-6))
        rng = np.random.default_rng(0)
        for pair, codebook in enumerate(self.codebooks.split(_SIZES)):
            points = (pairs[:, pair] / self.deviations[pair]).double().numpy()
            start = rng.choice(points, len(codebook), replace=len(points) < len(codebook))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "One of the clusters is empty")  # its entry stays where it was
                centres, _ = kmeans2(points, start, self.iterations, minit="matrix")
            codebook.copy_(torch.from_numpy(centres) * self.deviations[pair])

    def encode(self, values: Tensor) -> Tensor:
        indices = []
        for pair, codebook in enumerate(self.codebooks.split(_SIZES)):
            points, centres = values[..., 2 * pair : 2 * pair + 2].double(), codebook.double()
            weighted = centres / self.deviations[pair].square()
            indices.append(((weighted * centres).sum(dim=1) - 2 * points @ weighted.T).min(dim=-1).indices)
        return torch.stack(indices, dim=-1)

    def decode(self, symbols: Tensor) -> Tensor:
        return torch.cat([book[symbols[..., pair]] for pair, book in enumerate(self.codebooks.split(_SIZES))], dim=-1)
