"""The payload of quantised latents, range-coded under an autoregressive prior in integers.

A frame's symbols are its rate level, then each latent's zigzag index: 0, 1, 2, 3 ... stand for 0, 1, -1, 2 ...
docs/formats.md gives the code.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsr.errors import DsrError
from dsr.wire.base import MAX_PACKET_FRAMES
from dsr.wire.range_coder import RangeDecoder, RangeEncoder

FRACTION_BITS = 8
"""Of the sums that choose a row of `frequencies`."""
MAGNITUDE_LIMIT = 2
"""A larger latent says no more about its neighbours' scale."""


def signed(indices: np.ndarray) -> np.ndarray:
    """Turn zigzag indices into the latents that they stand for."""
    return (indices + 1) // 2 * (2 * (indices % 2) - 1)


@dataclass(frozen=True, eq=False)
class LatentPayload:
    """A frame's context is the previous frame's latents, then its own. Only earlier ones have a weight."""

    frequencies: np.ndarray
    """(scale, mean, zigzag index)."""
    mean_weights: np.ndarray
    """(latent, context), of the signed values."""
    scale_weights: np.ndarray
    """(latent, context), of their magnitudes."""
    scale_bias: np.ndarray
    """(level, latent)."""
    start_bias: np.ndarray
    """(latent,), added in a packet's first frame."""
    activity: np.ndarray
    """Frequencies of a pause and of an active frame: after a pause, after an active frame, and at a packet's start."""
    packet_frames: int

    @property
    def fields(self) -> int:
        return 1 + len(self.start_bias)

    def is_pause(self, symbols: np.ndarray) -> np.ndarray:
        """(frame, field) to (frame,): whether all of its latents are zero."""
        return np.count_nonzero(symbols[:, 1:], axis=1) == 0

    def pack(self, symbols: np.ndarray) -> bytes:
        _check_length(len(symbols))
        active = ~self.is_pause(symbols)
        levels = set(symbols[active, 0].tolist())
        if len(levels) > 1:
            raise DsrError("a packet holds frames of several bit rates; start a new packet where the rate changes")
        if not levels:
            return b""
        level = levels.pop()
        encoder = RangeEncoder()
        encoder.put(level + 1, range(len(self.scale_bias) + 2))
        rows = self._rows(signed(symbols[:, 1:]), level)
        state = _START
        for is_active, indices, frame_rows in zip(active.tolist(), symbols[:, 1:].tolist(), rows.tolist(), strict=True):
            encoder.put(is_active, self._activity_tables[state])
            state = is_active
            if is_active:
                for index, row in zip(indices, frame_rows, strict=True):
                    encoder.put(index, self._tables[row])
        return encoder.finish()

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        """A pause has no level, and is given level 0."""
        _check_length(frames)
        try:
            return self._read(RangeDecoder(payload), frames)
        except ValueError as error:
            raise DsrError(f"a packet is damaged ({error}); resend it") from None

    def _read(self, decoder: RangeDecoder, frames: int) -> np.ndarray:
        latents = len(self.start_bias)
        symbols = np.zeros((frames, self.fields), np.int64)
        level = decoder.get(range(len(self.scale_bias) + 2)) - 1
        if level < 0:
            return symbols
        previous = np.zeros(latents, np.int64)
        state = _START
        for frame in range(frames):
            state = decoder.get(self._activity_tables[state])
            if state:
                symbols[frame, 0] = level
                symbols[frame, 1:] = self._read_frame(decoder, previous, level, is_first=frame == 0)
            previous = signed(symbols[frame, 1:])
        return symbols

    def _read_frame(self, decoder: RangeDecoder, previous: np.ndarray, level: int, is_first: bool) -> list[int]:
        latents = len(previous)
        scales, means, _ = self.frequencies.shape
        mean_sums = self.mean_weights[:, :latents] @ previous
        scale_sums = self.scale_weights[:, :latents] @ _magnitudes(previous) + self.scale_bias[level]
        if is_first:
            scale_sums += self.start_bias
        indices = []
        for latent in range(latents):
            scale = min(max(int(scale_sums[latent]) >> FRACTION_BITS, 0), scales - 1)
            mean = min(max((int(mean_sums[latent]) + self._mean_bias) >> FRACTION_BITS, 0), means - 1)
            index = decoder.get(self._tables[scale * means + mean])
            indices.append(index)
            if index:
                magnitude = (index + 1) // 2
                mean_sums += self.mean_weights[:, latents + latent] * (magnitude if index % 2 else -magnitude)
                scale_sums += self.scale_weights[:, latents + latent] * min(magnitude, MAGNITUDE_LIMIT)
        return indices

    def _rows(self, values: np.ndarray, level: int) -> np.ndarray:
        """Which of `_tables` codes each of a packet's latents (frame, latent)."""
        scales, means, _ = self.frequencies.shape
        previous = np.vstack([np.zeros_like(values[:1]), values[:-1]])
        context = np.hstack([previous, values])
        mean_sums = context @ self.mean_weights.T + self._mean_bias
        scale_sums = _magnitudes(context) @ self.scale_weights.T + self.scale_bias[level]
        scale_sums[0] += self.start_bias
        scale = (scale_sums >> FRACTION_BITS).clip(0, scales - 1)
        return scale * means + (mean_sums >> FRACTION_BITS).clip(0, means - 1)

    @cached_property
    def _mean_bias(self) -> int:
        """Puts a sum of zero in the middle of the middle row."""
        return self.frequencies.shape[1] << (FRACTION_BITS - 1)

    @cached_property
    def _tables(self) -> list[list[int]]:
        return _cumulative(self.frequencies.reshape(-1, self.frequencies.shape[2]))

    @cached_property
    def _activity_tables(self) -> list[list[int]]:
        return _cumulative(self.activity)


_START = 2  # the row of `activity` for a packet's first frame


def _magnitudes(values: np.ndarray) -> np.ndarray:
    return np.minimum(abs(values), MAGNITUDE_LIMIT)


def _cumulative(frequencies: np.ndarray) -> list[list[int]]:
    return np.pad(frequencies.cumsum(axis=1, dtype=np.int64), ((0, 0), (1, 0))).tolist()


def _check_length(frames: int) -> None:
    if frames > MAX_PACKET_FRAMES:
        raise DsrError(
            f"a packet of {frames} frames: entropy-coded ones hold {MAX_PACKET_FRAMES} at most; send shorter"
        )
