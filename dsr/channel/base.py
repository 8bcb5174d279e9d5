"""The interface of a codec."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from torch import Tensor

from dsr.stage import Signal, Stage
from dsr.stage.received import Gradient
from dsr.storage import fingerprint
from dsr.wire.base import Payload
from dsr.wire.fixed_payload import FixedPayload


class SparsePosteriors(NamedTuple):
    """The tables of a codec whose frames are sparse posteriors: a few indices, each with a quantised weight.

    A frame's symbols are `index, level, index, level ...`, or `index, level, index ...` if the first weight is 1.
    """

    posteriors: Tensor  # (index, class) what each index stands for
    levels: Tensor  # (level,) each level's weight, up to a factor that the whole frame shares


class Codec(Stage):
    """A quantiser: values (..., value) to integer symbols (..., field), and back. Its `payload` packs the symbols.

    A subclass sets `carries` and `widths`, and defines `encode` and `decode`. It may define `forward`, for a
    gradient of its own.
    """

    carries: ClassVar[tuple[Signal, ...]]
    """What it can quantise."""
    widths: list[int]
    """The bits of each field of a frame, before any entropy coding."""
    carries_streams: ClassVar[bool] = False
    """Whether a frame may hold the posteriors of several bands."""
    fit_hours: ClassVar[float] = 0.5
    """How much of the training set `fit` is given."""
    gradient: ClassVar[Gradient] = "uncoded"
    """The estimator that a `Channel` takes by default, unless the codec defines `forward`."""

    @property
    def label(self) -> str:
        """The readable part of `name`."""
        return self.kind

    @property
    def name(self) -> str:
        """The codec's name in a contract. It is equal for two codecs only if they read each other's bits alike."""
        digest = fingerprint([self.kind, self.widths, self.to_spec().weights])
        return f"{self.label}:{digest[:8]}"

    @property
    def payload(self) -> Payload:
        """The bit layout of a packet of symbols."""
        return FixedPayload(self.widths, [2**width for width in self.widths])

    @property
    def sparse(self) -> SparsePosteriors | None:
        """The tables, if frames are sparse posteriors. A server then decodes them without torch, and faster."""
        return None

    def fit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        """Learn from utterances, each (frame, value), if there is anything to learn."""

    def refit(self, training: Iterable[Tensor], development: Iterable[Tensor]) -> None:
        """Bring up to date what gradients do not train, such as a code's tables, after the weights have learned."""

    @abstractmethod
    def encode(self, values: Tensor) -> Tensor:
        """Quantise values (..., value) to int64 symbols (..., field)."""

    @abstractmethod
    def decode(self, symbols: Tensor) -> Tensor:
        """Dequantise symbols (..., field) to values (..., value)."""

    def relaxed(self, values: Tensor) -> Tensor:
        """A smooth stand-in for what is received, (..., value) to the same, for the `soft` estimator."""
        raise NotImplementedError

    def expected_bits(self, values: Tensor) -> Tensor:
        """The rate term of a loss: a smooth estimate of each frame's bits, (batch, frame, value) to (batch, frame)."""
        return values.new_full(values.shape[:2], sum(self.widths))

    def forward(self, values: Tensor) -> Tensor:
        """The straight-through estimator: exactly what a server would receive, with the gradient of the identity."""
        received = self.decode(self.encode(values.detach()))
        return received + (values - values.detach())
