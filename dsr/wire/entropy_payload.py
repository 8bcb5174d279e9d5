"""The entropy-coded payload: for each frame its top-1 class, and any lower ranks with their quantised levels.

A frame's symbols are `top-1 class, level, class, level, class ...`. Level 0 ends the frame; what follows it is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsr.errors import DsrError
from dsr.wire.base import MAX_PACKET_FRAMES, DatagramFormat, Unpack
from dsr.wire.range_coder import RangeDecoder, RangeEncoder

_TOTAL_FREQUENCY = 30_000  # with the ones that every symbol gets, frequencies still fit int16
_PACKET_START = -1  # the context of a packet's first frame

_Table = list[Sequence[int]]
"""Cumulative frequencies, for each context."""


@dataclass(frozen=True, eq=False)
class EntropyPayload:
    """Range-coded posteriors. Frequencies (context, symbol) are integers, so every machine reads a packet alike."""

    leaders: np.ndarray
    """Of the top-1 class, given the previous frame's. The last row is for a packet's first frame."""
    levels: np.ndarray
    """(rank, previous level, level), where the top-1 class counts as level 0."""
    followers: np.ndarray
    """Of the classes of lower ranks, given the frame's top-1 class."""
    packet_frames: int

    @classmethod
    def fit(cls, utterances: Sequence[np.ndarray], indices: int, levels: int, packet_frames: int) -> "EntropyPayload":
        """From each utterance's symbols (frame, field), with `indices` different classes and `levels` levels."""
        symbols = np.concatenate(utterances)
        return cls(
            leaders=_top1_frequencies(utterances, indices),
            levels=_level_frequencies(symbols, levels),
            followers=_lower_rank_frequencies(symbols, indices),
            packet_frames=packet_frames,
        )

    def pack(self, symbols: np.ndarray) -> bytes:
        encoder = RangeEncoder()
        self.write(encoder, symbols)
        return encoder.finish()

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        return self.read(RangeDecoder(payload), frames)

    def compile_unpack(self) -> Unpack:
        from dsr.wire import kernels

        top1_table = _cumulative_array(self.leaders)
        level_tables = _cumulative_array(self.levels)
        lower_rank_table = _cumulative_array(self.followers)
        fields = 1 + 2 * len(self.levels)

        def unpack(payload: bytes, frames: int) -> np.ndarray:
            _check_length(frames)
            symbols = np.zeros((frames, fields), np.int64)
            if kernels.read_entropy_coded(payload, top1_table, level_tables, lower_rank_table, symbols):
                return symbols
            return self.unpack(payload, frames)  # for its error

        unpack(b"", 1)
        return unpack

    @property
    def datagram_format(self) -> DatagramFormat:
        return _Top1Copies(self)

    def write(self, encoder: RangeEncoder, symbols: np.ndarray, top1_only: bool = False) -> None:
        _check_length(len(symbols))
        level_tables = [] if top1_only else self._level_tables
        previous_top1 = _PACKET_START
        for top1, *lower_ranks in symbols.tolist():
            encoder.put(top1, self._top1_table[previous_top1])
            previous_top1 = top1
            previous_level = 0
            for level_table, level, index in zip(level_tables, lower_ranks[0::2], lower_ranks[1::2], strict=False):
                encoder.put(level, level_table[previous_level])
                if level == 0:
                    break
                encoder.put(index, self._lower_rank_table[top1])
                previous_level = level

    def read(self, decoder: RangeDecoder, frames: int, top1_only: bool = False) -> np.ndarray:
        _check_length(frames)
        level_tables = [] if top1_only else self._level_tables
        fields = 1 + 2 * len(self.levels)
        symbols = [0] * (frames * fields)  # a list is quicker than an array to fill one by one
        top1 = _PACKET_START
        try:
            for position in range(0, len(symbols), fields):
                top1 = decoder.get(self._top1_table[top1])
                symbols[position] = top1
                level = 0
                for level_table in level_tables:
                    level = decoder.get(level_table[level])
                    if level == 0:
                        break
                    symbols[position + 1] = level
                    symbols[position + 2] = decoder.get(self._lower_rank_table[top1])
                    position += 2
        except ValueError as error:
            raise DsrError(f"a packet is damaged ({error}); resend it") from None
        return np.array(symbols, np.int64).reshape(frames, fields)

    def bits_per_frame(self, utterances: Sequence[np.ndarray]) -> float:
        """Measured from real packets."""
        payload_bytes = 0
        for symbols in utterances:
            for start in range(0, len(symbols), self.packet_frames):
                payload_bytes += len(self.pack(symbols[start : start + self.packet_frames]))
        frames = sum(len(symbols) for symbols in utterances)
        return 8 * payload_bytes / max(1, frames)

    @cached_property
    def _top1_table(self) -> _Table:
        return _cumulative(self.leaders)

    @cached_property
    def _level_tables(self) -> list[_Table]:
        return [_cumulative(frequencies) for frequencies in self.levels]

    @cached_property
    def _lower_rank_table(self) -> _Table:
        return _cumulative(self.followers)


class _Top1Copies(DatagramFormat):
    """One range code for the whole datagram, in which a copy keeps only each frame's top-1 class."""

    def __init__(self, payload: EntropyPayload) -> None:
        self._payload = payload

    def pack(self, primary: np.ndarray, copies: Sequence[np.ndarray]) -> bytes:
        encoder = RangeEncoder()
        self._payload.write(encoder, primary)
        for symbols in copies:
            self._payload.write(encoder, symbols, top1_only=True)
        return encoder.finish()

    def unpack(self, data: bytes, primary_frames: int, copy_frames: Sequence[int]) -> list[np.ndarray]:
        decoder = RangeDecoder(data)
        packets = []
        if primary_frames:
            packets.append(self._payload.read(decoder, primary_frames))
        for frames in copy_frames:
            packets.append(self._payload.read(decoder, frames, top1_only=True))
        return packets


def _check_length(frames: int) -> None:
    if frames > MAX_PACKET_FRAMES:
        raise DsrError(
            f"a packet of {frames} frames: entropy-coded ones hold {MAX_PACKET_FRAMES} at most; send shorter"
        )


def _cumulative(frequencies: np.ndarray) -> _Table:
    """Memory views give Python's integers quickly, without an object for each."""
    return [memoryview(row) for row in _cumulative_array(frequencies)]


def _cumulative_array(frequencies: np.ndarray) -> np.ndarray:
    return np.insert(frequencies.cumsum(axis=-1, dtype=np.int32), 0, 0, axis=-1)


def _top1_frequencies(utterances: Sequence[np.ndarray], classes: int) -> np.ndarray:
    previous = np.concatenate([symbols[:-1, 0] for symbols in utterances])
    current = np.concatenate([symbols[1:, 0] for symbols in utterances])
    bigrams = _count_pairs(previous, current, classes)
    unigrams = bigrams.sum(axis=0)
    return _smoothed(np.vstack([bigrams, unigrams]))


def _level_frequencies(symbols: np.ndarray, levels: int) -> np.ndarray:
    frame_levels = symbols[:, 1::2]
    ranks = frame_levels.shape[1]
    frequencies = np.zeros((ranks, levels, levels), np.int16)
    previous = np.zeros(len(symbols), symbols.dtype)
    coded = np.ones(len(symbols), bool)
    for rank in range(ranks):
        current = frame_levels[:, rank]
        frequencies[rank] = _smoothed(_count_pairs(previous[coded], current[coded], levels))
        previous = current
        coded = current > 0
    return frequencies


def _lower_rank_frequencies(symbols: np.ndarray, classes: int) -> np.ndarray:
    if symbols.shape[1] == 1:
        return np.zeros((0, 0), np.int16)
    frames, ranks = np.nonzero(symbols[:, 1::2])
    top1 = symbols[frames, 0]
    lower = symbols[:, 2::2][frames, ranks]
    return _smoothed(_count_pairs(top1, lower, classes))


def _count_pairs(contexts: np.ndarray, symbols: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(contexts * size + symbols, minlength=size * size).reshape(size, size)


def _smoothed(counts: np.ndarray) -> np.ndarray:
    """Witten-Bell smoothing: the more different symbols a context has seen, the more it expects others."""
    unigrams = counts.sum(axis=0) + 1e-3
    distinct = (counts > 0).sum(axis=1, keepdims=True).clip(min=1)
    smoothed = counts + distinct * unigrams / unigrams.sum()
    return (1 + _TOTAL_FREQUENCY * smoothed / smoothed.sum(axis=1, keepdims=True)).astype(np.int16)
