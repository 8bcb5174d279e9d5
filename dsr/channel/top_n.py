"""Top-N posteriors (Stadermann and Rigoll): only the highest few are sent, each as a class index and a level."""

import math
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from dsr.channel.base import Codec, SparsePosteriors
from dsr.errors import DsrError
from dsr.stage import register
from dsr.wire.fixed_payload import FixedPayload

Exponent = Annotated[float, Field(ge=-30, le=30)]


@register("top_n")
class TopN(Codec):
    """The `n` highest of `inputs` posteriors, scalar-quantised to `bits` bits each; the others arrive as zero.

    With several `streams`, each equal part of a frame is quantised by itself.

    The `exponential` curve gives probability x the level ceil(a exp(b x - c)), and without `a` it spreads all levels
    over 0..1. The `log` curve has even steps in log probability from `smallest` to 1.

    >>> TopN(inputs=48).widths
    [6, 5, 6, 5, 6, 5, 6, 5]
    """

    carries = ("posteriors",)
    carries_streams = True
    edges: Tensor  # (level - 1,) the decision thresholds
    levels: Tensor  # (level,) the reconstruction values

    def __init__(
        self,
        inputs: PositiveInt,
        n: PositiveInt = 4,
        bits: Annotated[int, Field(ge=0, le=16)] = 5,
        curve: Literal["exponential", "log"] = "exponential",
        a: float | None = None,
        b: Exponent = -4.0,
        c: Exponent = 0.0,
        smallest: Annotated[float, Field(gt=0, lt=1)] = 1e-4,
        streams: PositiveInt = 1,
    ) -> None:
        super().__init__()
        classes = inputs // streams
        if n > classes:
            raise DsrError(f"codec.n={n}: there are only {classes} classes; send at most that many")
        self.classes = classes
        self.streams = streams
        self.n = n
        self.bits = bits
        index_bits = max(1, (classes - 1).bit_length())
        self.widths = [index_bits, bits] * n * streams
        edges, levels = _log_cells(2**bits, smallest) if curve == "log" else _exponential_cells(2**bits, a, b, c)
        # Stored with the model, so that machines whose exp() differs in the last bit still agree.
        self.register_buffer("edges", torch.tensor(edges, dtype=torch.float32))
        self.register_buffer("levels", torch.tensor(levels, dtype=torch.float32))

    @property
    def label(self) -> str:
        return f"top{self.n}x{self.bits}"

    @property
    def payload(self) -> FixedPayload:
        limits = [self.classes, len(self.levels)] * self.n * self.streams
        is_one_ranking = self.streams == 1
        return FixedPayload(self.widths, limits, is_one_ranking)

    @property
    def sparse(self) -> SparsePosteriors | None:
        if self.streams > 1:
            return None
        return SparsePosteriors(torch.eye(self.classes, device=self.levels.device), self.levels)

    def encode(self, values: Tensor) -> Tensor:
        """Posteriors (..., class) to (..., 2 n): index and level in turn, the highest posterior first."""
        by_stream = values.reshape(*values.shape[:-1], self.streams, self.classes)
        highest, indices = by_stream.topk(self.n, dim=-1)
        levels = torch.bucketize(highest, self.edges)
        return torch.stack([indices, levels], dim=-1).flatten(values.dim() - 1)

    def decode(self, symbols: Tensor) -> Tensor:
        symbols = symbols.unflatten(-1, (self.streams, 2 * self.n))
        posteriors = self.levels.new_zeros(*symbols.shape[:-1], self.classes)
        return posteriors.scatter(-1, symbols[..., 0::2], self.levels[symbols[..., 1::2]]).flatten(-2)


def _exponential_cells(count: int, a: float | None, b: float, c: float) -> tuple[np.ndarray, np.ndarray]:
    """The paper's quantiser: thresholds where the curve crosses an integer, and the middles of the cells between."""
    if abs(b) < 1e-6 or a == 0:
        raise DsrError("codec.a and codec.b: the curve is flat if either is 0; choose other values")
    scale = (count - 1) / math.expm1(b) if a is None else a * math.exp(-c)
    low, high = sorted([scale, scale * math.exp(b)])
    first = math.floor(low) + 1
    last = math.ceil(high) - 1
    cells = last - first + 2
    if cells > count:
        raise DsrError(f"codec.a={a}: the curve has {cells} levels, but codec.bits holds {count}; lower it")
    edges = np.sort(np.log(np.arange(first, last + 1) / scale) / b)
    bounds = np.concatenate([[0], edges, [1]])
    return edges, (bounds[:-1] + bounds[1:]) / 2


def _log_cells(count: int, smallest: float) -> tuple[np.ndarray, np.ndarray]:
    """A logarithmic quantiser: its thresholds, and the geometric middles of its cells."""
    bounds = np.geomspace(smallest, 1, count + 1)
    return bounds[1:-1], np.sqrt(bounds[:-1] * bounds[1:])
