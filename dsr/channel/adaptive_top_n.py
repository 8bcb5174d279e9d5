"""An entropy-coded relative of `top_n` that spends its bits on the frames where the network is in doubt."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from dsr.channel.base import SparsePosteriors
from dsr.channel.entropy import EntropyCodec, code_lengths
from dsr.stage import stored_as

_DEPTHS = np.linspace(0, 12, 121).tolist()
_TINY = 1e-20


@stored_as("runners_up")
class AdaptiveTopN(EntropyCodec):
    """Sends the best class, and those of the next `n` - 1 whose log posterior lies within some depth of its own.

    That depth is what `bit_rate` allows, and is cut into `steps` levels. The best class needs none, since a factor
    that a whole frame shares changes no path's rank.
    """

    edges: Tensor  # (step,) falling ratios to the best posterior, down to which each level goes
    ratios: Tensor  # (1 + step,) what each level stands for

    def __init__(
        self,
        inputs: PositiveInt,
        frame_ms: PositiveInt,
        bit_rate: PositiveFloat = 600.0,
        packet_ms: PositiveInt = 240,
        n: Annotated[int, Field(ge=2)] = 12,
        steps: Annotated[int, Field(ge=1, le=64)] = 4,
    ) -> None:
        self.classes, self.n = inputs, min(n, inputs)
        super().__init__(inputs, self.n - 1, steps + 1, bit_rate, frame_ms, packet_ms)
        self.register_buffer("edges", torch.zeros(steps))
        self.register_buffer("ratios", torch.zeros(steps + 1))
        self._set_depth(3.0)

    @property
    def few(self) -> SparsePosteriors:
        return SparsePosteriors(torch.eye(self.classes), self.ratios)

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        ranked = [[values.topk(self.n, dim=-1) for values in part] for part in (training, development)]
        joined = [[torch.cat(column) for column in zip(*part, strict=True)] for part in ranked]
        cuts = [np.cumsum([len(highest) for highest, _ in part])[:-1] for part in ranked]

        def adopt(depth: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
            self._set_depth(depth)
            first, second = (
                np.split(self._symbols(*part).numpy(), cut) for part, cut in zip(joined, cuts, strict=True)
            )
            return first, second

        self.meet_rate(_DEPTHS, adopt)

    def encode(self, values: Tensor) -> Tensor:
        """Posteriors (..., class) to (..., 2 n - 1), as `EntropyPayload` takes them."""
        return self._symbols(*values.topk(self.n, dim=-1))

    def decode(self, symbols: Tensor) -> Tensor:
        ratios = self.ratios[symbols[..., 1::2]]
        ratios = torch.cat([torch.ones_like(ratios[..., :1]), ratios], dim=-1)
        posteriors = ratios.new_zeros(*symbols.shape[:-1], self.classes)
        return posteriors.scatter_add(-1, symbols[..., 0::2], ratios / ratios.sum(dim=-1, keepdim=True))

    def expected_bits(self, values: Tensor) -> Tensor:
        highest, index = values.topk(self.n, dim=-1)
        logs = (highest + _TINY).log()
        sent = (2 * (logs[..., 1:] - logs[..., :1] - self.edges[-1].log())).sigmoid()
        costs = code_lengths(self.followers)[index[..., :1], index[..., 1:]] + np.log2(len(self.ratios))
        return self.leader_bits(values) + (sent * costs).sum(dim=-1)

    def _symbols(self, highest: Tensor, index: Tensor) -> Tensor:
        passed = (highest[..., 1:, None] <= highest[..., :1, None] * self.edges).long().sum(dim=-1)
        sent = (passed < self.edges.shape[0]).long()
        others = torch.stack([(passed + 1) * sent, index[..., 1:] * sent], dim=-1).flatten(-2)
        return torch.cat([index[..., :1], others], dim=-1)

    def _set_depth(self, depth: float) -> None:
        bounds = torch.linspace(0, -depth, len(self.ratios))
        self.edges.copy_(bounds[1:].exp())
        self.ratios[1:] = ((bounds[:-1] + bounds[1:]) / 2).exp()
