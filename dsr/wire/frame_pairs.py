"""The frame pairs of ES 201 108 and RFC 3557: two frames of 44 bits, a 4-bit CRC and four zero bits in 12 octets."""

import numpy as np

from dsr.errors import DsrError
from dsr.wire import bits

WIDTHS = [6, 6, 6, 6, 6, 6, 8]
PAIR_BYTES = 12
_PAIR_WIDTHS = [*WIDTHS, *WIDTHS, 4, 4]
_GENERATOR = 0b10011  # 1 + X + X^4


def _remainders() -> np.ndarray:
    """What each of a pair's 88 bits adds to its CRC. The first bit sent is the highest power of X."""
    remainders, value = [], _GENERATOR & 15
    for _ in range(2 * sum(WIDTHS)):
        remainders.append(value)
        value = value << 1 ^ (_GENERATOR if value & 8 else 0)
    # The CRC goes out highest power first too, and fields go out lowest bit first.
    return np.array([int(f"{remainder:04b}"[::-1], 2) for remainder in reversed(remainders)], np.uint8)


_REMAINDERS = _remainders()


def _crc(pairs: np.ndarray) -> np.ndarray:
    """Indices (pair, 14) to (pair,)."""
    sent = np.unpackbits(np.frombuffer(bits.pack(pairs, 2 * WIDTHS), np.uint8), bitorder="little")
    return np.bitwise_xor.reduce(sent.reshape(-1, len(_REMAINDERS)) * _REMAINDERS, axis=1)


def pack(indices: np.ndarray) -> bytes:
    """Codebook indices (frame, 7). An odd last frame is sent twice."""
    pairs = np.concatenate([indices, indices[len(indices) // 2 * 2 :]]).reshape(-1, 2 * len(WIDTHS))
    return bits.pack(np.column_stack([pairs, _crc(pairs), np.zeros(len(pairs), int)]), _PAIR_WIDTHS)


def checked(payload: bytes, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices (frame, 7), and whether each frame's pair fails its CRC."""
    fields = bits.unpack(payload, (frames + 1) // 2, _PAIR_WIDTHS)
    pairs = fields[:, :-2]
    return pairs.reshape(-1, len(WIDTHS))[:frames], (_crc(pairs) != fields[:, -2]).repeat(2)[:frames]


def unpack(payload: bytes, frames: int) -> np.ndarray:
    indices, damaged = checked(payload, frames)
    if damaged.any():
        raise DsrError(f"frame pair {damaged.argmax() // 2 + 1} of a packet fails its CRC; resend the packet")
    return indices
