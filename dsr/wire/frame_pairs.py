"""The frame pairs of ES 201 108 and RFC 3557: two frames of 44 bits, a 4-bit CRC and four zero bits in 12 octets."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np

from dsr.errors import DsrError
from dsr.integers import ceil_div
from dsr.wire import bits
from dsr.wire.base import LOST, DatagramFormat

WIDTHS = [6, 6, 6, 6, 6, 6, 8]
PAIR_BYTES = 12
_INDEX_WIDTHS = [*WIDTHS, *WIDTHS]
_PAIR_WIDTHS = [*_INDEX_WIDTHS, 4, 4]
_GENERATOR = 0b10011  # 1 + X + X^4


def _crc_of_each_bit() -> np.ndarray:
    """What each of a pair's 88 bits adds to its CRC. The first bit sent is the highest power of X."""
    remainders = []
    remainder = _GENERATOR & 0b1111
    for _ in range(sum(_INDEX_WIDTHS)):
        remainders.append(remainder)
        remainder <<= 1
        if remainder & 0b10000:
            remainder ^= _GENERATOR
    # The CRC goes out highest power first too, and fields go out lowest bit first.
    mirrored = [int(f"{remainder:04b}"[::-1], 2) for remainder in remainders]
    return np.array(mirrored[::-1], np.uint8)


_CRC_OF_EACH_BIT = _crc_of_each_bit()


def _crc(pairs: np.ndarray) -> np.ndarray:
    """Indices (pair, 14) to (pair,)."""
    octets = np.frombuffer(bits.pack(pairs, _INDEX_WIDTHS), np.uint8)
    sent_bits = np.unpackbits(octets, bitorder="little").reshape(-1, len(_CRC_OF_EACH_BIT))
    return np.bitwise_xor.reduce(sent_bits * _CRC_OF_EACH_BIT, axis=1)


def pack(indices: np.ndarray) -> bytes:
    """Codebook indices (frame, 7). An odd last frame is sent twice."""
    if len(indices) % 2:
        indices = np.concatenate([indices, indices[-1:]])
    pairs = indices.reshape(-1, len(_INDEX_WIDTHS))
    padding = np.zeros(len(pairs), int)
    return bits.pack(np.column_stack([pairs, _crc(pairs), padding]), _PAIR_WIDTHS)


def unpack(payload: bytes, frames: int) -> np.ndarray:
    indices, damaged = _unpack_and_check(payload, frames)
    if damaged.any():
        raise DsrError(f"frame pair {damaged.argmax() // 2 + 1} of a packet fails its CRC; resend the packet")
    return indices


def _unpack_and_check(payload: bytes, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices (frame, 7), and whether each frame's pair fails its CRC."""
    fields = bits.unpack(payload, ceil_div(frames, 2), _PAIR_WIDTHS)
    pairs = fields[:, :-2]
    damaged_pairs = _crc(pairs) != fields[:, -2]
    return pairs.reshape(-1, len(WIDTHS))[:frames], damaged_pairs.repeat(2)[:frames]


@dataclass(frozen=True)
class FramePairPayload:
    """The payload of split vector quantisation."""

    packet_frames = None

    def pack(self, symbols: np.ndarray) -> bytes:
        return pack(symbols)

    def unpack(self, payload: bytes, frames: int) -> np.ndarray:
        return unpack(payload, frames)

    @property
    def datagram_format(self) -> DatagramFormat:
        return _FramePairDatagrams()


class _FramePairDatagrams(DatagramFormat):
    """Whole copies, end to end. A pair that fails its CRC is `LOST`, and a pair of zeros closes the stream."""

    has_crc = True
    frames_together = 2
    closing_datagrams = 1

    def pack(self, primary: np.ndarray, copies: Sequence[np.ndarray]) -> bytes:
        data = b"".join(pack(indices) for indices in (primary, *copies))
        return data or bytes(PAIR_BYTES)

    def unpack(self, data: bytes, primary_frames: int, copy_frames: Sequence[int]) -> list[np.ndarray]:
        source = BytesIO(data)
        packets = []
        for frames in (primary_frames, *copy_frames):
            if frames:
                indices, damaged = _unpack_and_check(source.read(ceil_div(frames, 2) * PAIR_BYTES), frames)
                packets.append(np.where(damaged[:, None], LOST, indices))
        if any(source.read()):
            raise DsrError("a packet is longer than its frames need; check the packet length")
        return packets
