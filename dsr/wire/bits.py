"""Fixed-width fields packed end to end, least significant bit first, as ES 201 108 does."""

from collections.abc import Sequence

import numpy as np

from dsr.errors import DsrError


def pack(symbols: np.ndarray, widths: Sequence[int]) -> bytes:
    """Unsigned integers (frame, field) of up to 32 bits to bytes; zeros fill the last one.

    >>> pack(np.array([[1, 2], [3, 0]]), widths=[2, 4]).hex()
    'c900'
    """
    if ((symbols < 0) | (symbols >> np.asarray(widths) != 0)).any():
        raise ValueError(f"a symbol does not fit its field of {list(widths)} bits")
    octets = np.ascontiguousarray(symbols, "<u4").view(np.uint8)
    bits = np.unpackbits(octets, axis=1, bitorder="little")[:, _positions(widths)]
    return np.packbits(bits, bitorder="little").tobytes()


def unpack(payload: bytes, frames: int, widths: Sequence[int]) -> np.ndarray:
    """The inverse of `pack`: int64 symbols (frame, field)."""
    count = frames * sum(widths)
    if len(payload) != (count + 7) // 8:
        raise DsrError(f"{frames} frames take {(count + 7) // 8} bytes, but the packet has {len(payload)}; resend it")
    packed = np.unpackbits(np.frombuffer(payload, np.uint8), count=count, bitorder="little")
    bits = np.zeros((frames, 32 * len(widths)), np.uint8)
    bits[:, _positions(widths)] = packed.reshape(frames, sum(widths))
    return np.packbits(bits, axis=1, bitorder="little").view("<u4").astype(np.int64)


def _positions(widths: Sequence[int]) -> np.ndarray:
    """Which bits of a row of 32-bit words are sent."""
    return np.flatnonzero(np.arange(32) < np.asarray(widths)[:, None])
