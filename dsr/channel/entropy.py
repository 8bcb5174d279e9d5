"""What the entropy-coded codecs share: their tables, and the search for the setting that meets a bit rate."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from dsr.channel.base import Codec
from dsr.console import log
from dsr.wire.entropy_payload import MAX_PACKET_FRAMES, EntropyPayload

_HEADROOM = 0.9  # speech that is harder than the development set takes more bits


class EntropyCodec(Codec):
    """Aims at `bit_rate` in packets of `packet_ms`. A frame is one of `indices`, and up to `ranks` runners-up."""

    carries = ("posteriors",)
    fit_hours = 2.0
    leaders: Tensor
    levels: Tensor
    followers: Tensor

    def __init__(self, indices: int, ranks: int, levels: int, bit_rate: float, frame_ms: int, packet_ms: int) -> None:
        super().__init__()
        self.bit_rate, self.frame_ms = bit_rate, frame_ms
        self.packet_frames = min(max(1, round(packet_ms / frame_ms)), MAX_PACKET_FRAMES)
        index_bits, level_bits = (indices - 1).bit_length(), (levels - 1).bit_length()
        self.widths = [index_bits, *[level_bits, index_bits] * ranks]
        self.register_buffer("leaders", torch.ones(indices + 1, indices, dtype=torch.int16))
        self.register_buffer("levels", torch.ones(ranks, levels, levels, dtype=torch.int16))
        self.register_buffer("followers", torch.ones((indices, indices) if ranks else (0, 0), dtype=torch.int16))
        self._payload: EntropyPayload | None = None

    @property
    def payload(self) -> EntropyPayload:
        if self._payload is None:
            tables = (table.cpu().numpy() for table in (self.leaders, self.levels, self.followers))
            self._payload = EntropyPayload(next(tables), next(tables), next(tables), self.packet_frames)
        return self._payload

    @abstractmethod
    def expected_bits(self, values: Tensor) -> Tensor: ...

    def leader_bits(self, shares: Tensor) -> Tensor:
        """(batch, frame, index) to (batch, frame): the cost of a leader that is drawn from `shares`."""
        previous = shares.argmax(dim=2).roll(1, dims=1)
        previous[:, :: self.packet_frames] = -1
        return (shares * code_lengths(self.leaders)[previous]).sum(dim=2)

    def meet_rate(
        self, settings: Sequence[float], adopt: Callable[[float], tuple[list[np.ndarray], list[np.ndarray]]]
    ) -> None:
        """Settle on the last of `settings` that keeps to the bit rate; their rates must rise.

        `adopt` takes one up, and gives the symbols of the training and the development utterances under it.
        """

        def rate_at(position: int) -> float:
            training, development = adopt(settings[position])
            fitted = EntropyPayload.fit(training, self.leaders.shape[1], self.levels.shape[1], self.packet_frames)
            for name in ("leaders", "levels", "followers"):
                getattr(self, name).copy_(torch.from_numpy(getattr(fitted, name)))
            self._payload = None
            return fitted.bits_a_frame(development) * 1000 / self.frame_ms

        low, high = 0, len(settings) - 1
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if rate_at(middle) <= _HEADROOM * self.bit_rate else (low, middle - 1)
        rate = rate_at(low)
        log.info("codec: %.0f bit/s on the augmented development set", rate)
        if rate > self.bit_rate:
            log.warning(
                "codec.bit_rate=%g is out of reach. Longer packets or frames, or fewer classes, take fewer bits.",
                self.bit_rate,
            )


def code_lengths(frequencies: Tensor) -> Tensor:
    """(context, symbol), in bits."""
    return (frequencies.sum(dim=1, keepdim=True) / frequencies).log2()
