"""The interface of a codec, which is also the differentiable channel layer."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from dsr.stage import Signal, Stage
from dsr.storage import fingerprint
from dsr.wire.payload import FixedPayload, Payload
from dsr.wire.stream import Packet


class SparsePosteriors(NamedTuple):
    """How to read a frame of `index, level, index, level ...`, or of `index, level, index ...` with the first at 1."""

    posteriors: Tensor  # (index, class) what each index stands for
    levels: Tensor  # (level,) its weight, up to a factor that the whole frame shares


class Codec(Stage):
    """Values (..., value) to integer symbols (..., field) to bytes, and back."""

    carries: ClassVar[tuple[Signal, ...]]
    widths: list[int]
    """The bits of each field of a frame, before any entropy coding."""
    carries_streams: ClassVar[bool] = False
    """Whether a frame may hold the posteriors of several bands."""
    fit_hours: ClassVar[float] = 0.5
    """How much of the training set `fit` is given."""

    @property
    def label(self) -> str:
        return self.kind

    @property
    def name(self) -> str:
        """Equal for two codecs only if they read each other's bits alike."""
        return f"{self.label}:{fingerprint([self.kind, self.widths, self.to_tree()['weights']])[:8]}"

    @property
    def payload(self) -> Payload:
        return FixedPayload(self.widths, [2**width for width in self.widths])

    @property
    def few(self) -> SparsePosteriors | None:
        """A codec that has this form is decoded without torch, and faster."""
        return None

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        """Learn from utterances, each (frame, value), if there is anything to learn."""

    @abstractmethod
    def encode(self, values: Tensor) -> Tensor: ...

    @abstractmethod
    def decode(self, symbols: Tensor) -> Tensor: ...

    def expected_bits(self, values: Tensor) -> Tensor:
        """(batch, frame, value) to (batch, frame): a smooth estimate of each frame's bits, for a loss."""
        return values.new_full(values.shape[:2], sum(self.widths))

    def forward(self, values: Tensor) -> Tensor:
        """Exactly what a server would receive, with the gradient of the identity."""
        return self.decode(self.encode(values.detach())) + (values - values.detach())

    def pack(self, symbols: Tensor) -> Packet:
        """Symbols (frame, field) to bytes."""
        return Packet(len(symbols), self.payload.pack(symbols.cpu().numpy()))

    def unpack(self, packet: Packet) -> Tensor:
        return torch.from_numpy(self.payload.unpack(packet.payload, packet.frames))
