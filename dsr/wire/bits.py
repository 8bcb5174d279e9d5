"""Fixed-width fields packed end to end, least significant bit first, as ES 201 108 does."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dsr.errors import DsrError
from dsr.integers import ceil_div

_WORD_BITS = 32


def pack(symbols: np.ndarray, widths: Sequence[int]) -> bytes:
    """Unsigned integers (frame, field) of up to 32 bits to bytes; zeros fill the last one.

    >>> pack(np.array([[1, 2], [3, 0]]), widths=[2, 4]).hex()
    'c900'
    """
    too_wide = symbols >> np.asarray(widths) != 0
    if (symbols < 0).any() or too_wide.any():
        raise ValueError(f"a symbol does not fit its field of {list(widths)} bits")
    octets = np.ascontiguousarray(symbols, "<u4").view(np.uint8)
    word_bits = np.unpackbits(octets, axis=1, bitorder="little")
    sent_bits = word_bits[:, _sent_positions(tuple(widths))]
    return np.packbits(sent_bits, bitorder="little").tobytes()


def unpack(payload: bytes, frames: int, widths: Sequence[int]) -> np.ndarray:
    """The inverse of `pack`: int64 symbols (frame, field)."""
    size = packed_size(frames, widths)
    if len(payload) != size:
        raise DsrError(f"{frames} frames take {size} bytes, but the packet has {len(payload)}; resend it")
    frame_bits = sum(widths)
    sent_bits = np.unpackbits(np.frombuffer(payload, np.uint8), count=frames * frame_bits, bitorder="little")
    word_bits = np.zeros((frames, _WORD_BITS * len(widths)), np.uint8)
    word_bits[:, _sent_positions(tuple(widths))] = sent_bits.reshape(frames, frame_bits)
    return np.packbits(word_bits, axis=1, bitorder="little").view("<u4").astype(np.int64)


def packed_size(frames: int, widths: Sequence[int]) -> int:
    """In bytes."""
    return ceil_div(frames * sum(widths), 8)


@lru_cache(maxsize=64)
def _sent_positions(widths: tuple[int, ...]) -> np.ndarray:
    """Which bits of a row of 32-bit words are sent."""
    return np.flatnonzero(np.arange(_WORD_BITS) < np.asarray(widths)[:, None])
