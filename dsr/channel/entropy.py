"""What the entropy-coded codecs share: their frequency tables, and rate control."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.channel.base import Codec
from dsr.console import log
from dsr.wire.base import MAX_PACKET_FRAMES
from dsr.wire.entropy_payload import EntropyPayload

_HEADROOM = 0.9  # speech that is harder than the development set takes more bits
_FAR_BELOW = 0.7  # of the bit rate


class EncodedSets(NamedTuple):
    """The symbols (frame, field) of each utterance."""

    training: list[np.ndarray]
    development: list[np.ndarray]


class EntropyCodec(Codec):
    """A variable-rate codec that aims at `bit_rate` in packets of `packet_ms`.

    A frame is a top-1 index, one of `indices`, and up to `ranks` further indices with one of `levels` levels each.
    The buffers' names are part of the contract's hash, and `EntropyPayload` says what they count.
    """

    carries = ("posteriors",)
    fit_hours = 2.0
    leaders: Tensor  # (previous top-1 index, top-1 index)
    levels: Tensor  # (rank, previous level, level)
    followers: Tensor  # (top-1 index, index of a lower rank)

    def __init__(self, indices: int, ranks: int, levels: int, bit_rate: float, frame_ms: int, packet_ms: int) -> None:
        super().__init__()
        self.bit_rate = bit_rate
        self.frame_ms = frame_ms
        self.packet_frames = min(max(1, round(packet_ms / frame_ms)), MAX_PACKET_FRAMES)
        index_bits = (indices - 1).bit_length()
        level_bits = (levels - 1).bit_length()
        self.widths = [index_bits] + [level_bits, index_bits] * ranks
        self.register_buffer("leaders", torch.ones(indices + 1, indices, dtype=torch.int16))
        self.register_buffer("levels", torch.ones(ranks, levels, levels, dtype=torch.int16))
        self.register_buffer("followers", torch.ones((indices, indices) if ranks else (0, 0), dtype=torch.int16))
        self._payload: EntropyPayload | None = None

    @property
    def payload(self) -> EntropyPayload:
        if self._payload is None:
            self._payload = EntropyPayload(
                leaders=self.leaders.cpu().numpy(),
                levels=self.levels.cpu().numpy(),
                followers=self.followers.cpu().numpy(),
                packet_frames=self.packet_frames,
            )
        return self._payload

    @abstractmethod
    def expected_bits(self, values: Tensor) -> Tensor: ...

    def top1_bits(self, probabilities: Tensor) -> Tensor:
        """The expected code length of a top-1 index drawn from (batch, frame, index), as (batch, frame)."""
        previous = probabilities.argmax(dim=2).roll(1, dims=1)
        previous[:, :: self.packet_frames] = -1  # the table's last row is for a packet's first frame
        return (probabilities * code_lengths(self.leaders)[previous]).sum(dim=2)

    def meet_rate(self, settings: Sequence[float], encode_with: Callable[[float], EncodedSets]) -> float:
        """Rate control: bisect for the last of `settings` that keeps to the bit rate, stay with it, and give its rate.

        The settings' rates must rise. `encode_with` puts the codec in one of them, and encodes both sets.
        """
        low = 0
        high = len(settings) - 1
        while low < high:
            middle = (low + high + 1) // 2
            if self._fit_tables(encode_with(settings[middle])) <= _HEADROOM * self.bit_rate:
                low = middle
            else:
                high = middle - 1
        rate = self._fit_tables(encode_with(settings[low]))
        log.info("codec: %.0f bit/s on the augmented development set", rate)
        if rate > self.bit_rate:
            log.warning(
                "codec.bit_rate=%g is out of reach. Longer packets or frames, or fewer classes, take fewer bits.",
                self.bit_rate,
            )
        return rate

    def meet_rate_by(
        self,
        settings: Sequence[float],
        apply: Callable[[float], object],
        training: Sequence[Tensor],
        development: Sequence[Tensor],
    ) -> None:
        """`meet_rate` for a codebook, on utterances (frame, class) that are encoded anew after each `apply`."""

        def encode_with(setting: float) -> EncodedSets:
            apply(setting)
            return EncodedSets(*([self.encode(values).numpy() for values in part] for part in (training, development)))

        rate = self.meet_rate(settings, encode_with)
        if rate < _FAR_BELOW * self.bit_rate:
            log.warning(
                "codec.bit_rate=%g is not used up: %d entries take only %.0f bit/s. "
                "Raise codec.entries, or choose codec=runners_up, which sends more.",
                self.bit_rate,
                self.leaders.shape[1],
                rate,
            )

    def _fit_tables(self, symbols: EncodedSets) -> float:
        """Count the frequencies on the training set, and return the development set's bit rate under them."""
        fitted = EntropyPayload.fit(symbols.training, self.leaders.shape[1], self.levels.shape[1], self.packet_frames)
        self.leaders.copy_(torch.from_numpy(fitted.leaders))
        self.levels.copy_(torch.from_numpy(fitted.levels))
        self.followers.copy_(torch.from_numpy(fitted.followers))
        self._payload = None
        return fitted.bits_per_frame(symbols.development) * 1000 / self.frame_ms


def code_lengths(frequencies: Tensor) -> Tensor:
    """The ideal code length in bits of each symbol in each context, (context, symbol)."""
    return (frequencies.sum(dim=1, keepdim=True) / frequencies).log2()
