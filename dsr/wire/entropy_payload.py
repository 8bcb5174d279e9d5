"""The entropy-coded payload: for each frame a leading index, and any runners-up with their levels.

A frame's symbols are `leader, level, index, level, index ...`. Level 0 ends the frame, and what follows it is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsr.errors import DsrError
from dsr.wire.range_coder import RangeDecoder, RangeEncoder

_TOTAL = 30_000  # with the ones that every symbol gets, frequencies still fit int16
MAX_PACKET_FRAMES = 1024  # a payload's size says nothing of its frames, so a damaged count must not run on


@dataclass(frozen=True, eq=False)
class EntropyPayload:
    """Integer frequencies (context, symbol), so that every machine reads a packet alike."""

    leaders: np.ndarray
    """By the previous frame's leader. The last row is for a packet's first frame, so no packet needs another."""
    levels: np.ndarray
    """(rank, previous level, level), where the leader's level counts as 0."""
    followers: np.ndarray
    """By the frame's leader."""
    packet_frames: int

    @classmethod
    def fit(cls, utterances: Sequence[np.ndarray], indices: int, levels: int, packet_frames: int) -> "EntropyPayload":
        """From each utterance's symbols (frame, field), with `indices` different indices and `levels` levels."""
        symbols = np.concatenate(utterances)
        leader, level, index = symbols[:, 0], symbols[:, 1::2], symbols[:, 2::2]
        earlier, later = np.concatenate([[part[:-1, 0], part[1:, 0]] for part in utterances], axis=1)
        pairs = _counts(earlier, later, indices)
        before = np.column_stack([np.zeros_like(leader), level])[:, :-1]
        coded = [(before[:, rank] > 0) | (rank == 0) for rank in range(level.shape[1])]
        steps = [_counts(before[rows, rank], level[rows, rank], levels) for rank, rows in enumerate(coded)]
        rivals = _counts(leader[np.nonzero(level)[0]], index[level > 0], indices if steps else 0)
        return cls(
            leaders=_frequencies(np.vstack([pairs, pairs.sum(axis=0)])),
            levels=np.array([_frequencies(counts) for counts in steps], np.int16).reshape(len(steps), levels, levels),
            followers=_frequencies(rivals),
            packet_frames=packet_frames,
        )

    def pack(self, symbols: np.ndarray) -> bytes:
        encoder = RangeEncoder()
        self.write(encoder, symbols)
        return encoder.finish()

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        return self.read(RangeDecoder(payload), frames)

    def write(self, encoder: RangeEncoder, symbols: np.ndarray, leaders_only: bool = False) -> None:
        _check_length(len(symbols))
        (leaders, levels, followers), previous = self._cumulative, -1
        for leader, *others in symbols.tolist():
            encoder.put(leader, leaders[previous])
            previous, before = leader, 0
            for table, level, index in zip(() if leaders_only else levels, others[0::2], others[1::2], strict=False):
                encoder.put(level, table[before])
                if not (before := level):
                    break
                encoder.put(index, followers[leader])

    def read(self, decoder: RangeDecoder, frames: int, leaders_only: bool = False) -> np.ndarray:
        _check_length(frames)
        (leaders, levels, followers), leader = self._cumulative, -1
        symbols = np.zeros((frames, 1 + 2 * len(levels)), np.int64)
        try:
            for frame in range(frames):
                leader, level = decoder.get(leaders[leader]), 0
                row = [leader]
                for table in () if leaders_only else levels:
                    if not (level := decoder.get(table[level])):
                        break
                    row += level, decoder.get(followers[leader])
                symbols[frame, : len(row)] = row
        except ValueError as error:
            raise DsrError(f"a packet is damaged ({error}); resend it") from None
        return symbols

    def bits_a_frame(self, utterances: Sequence[np.ndarray]) -> float:
        """Measured from real packets."""
        size = self.packet_frames
        packets = [part[start : start + size] for part in utterances for start in range(0, len(part), size)]
        return 8 * sum(len(self.pack(packet)) for packet in packets) / max(1, sum(map(len, packets)))

    @cached_property
    def _cumulative(self) -> tuple[list, ...]:
        tables = self.leaders, self.levels, self.followers
        return tuple(_rows(np.insert(table.cumsum(axis=-1, dtype=np.int32), 0, 0, axis=-1)) for table in tables)


def _check_length(frames: int) -> None:
    if frames > MAX_PACKET_FRAMES:
        raise DsrError(
            f"a packet of {frames} frames: entropy-coded ones hold {MAX_PACKET_FRAMES} at most; send shorter"
        )


def _rows(table: np.ndarray) -> list:
    """Nested lists whose rows give Python's integers quickly, without an object for each."""
    return [_rows(part) if part.ndim > 1 else memoryview(part) for part in table]


def _counts(contexts: np.ndarray, symbols: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(contexts * size + symbols, minlength=size * size).reshape(size, size)


def _frequencies(counts: np.ndarray) -> np.ndarray:
    """Witten-Bell smoothing: the more different symbols a context has seen, the more it expects others."""
    overall, kinds = counts.sum(axis=0) + 1e-3, (counts > 0).sum(axis=1, keepdims=True).clip(min=1)
    smoothed = counts + kinds * overall / overall.sum()
    return (1 + _TOTAL * smoothed / smoothed.sum(axis=1, keepdims=True)).astype(np.int16)
