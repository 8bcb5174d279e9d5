"""A systematic Cauchy Reed-Solomon erasure code over GF(256): any k of a message's frames give its k data frames.

A coefficient does not depend on k, so a sender can add each frame to the parity and then forget it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dsr.messages.frame import MAX_DATA_FRAMES, MAX_PARITY_FRAMES, PLACE_BYTES

_END = b"\x80"  # follows each data frame, so that a rebuilt one knows its length
PARITY_EXTRA_BYTES = PLACE_BYTES + len(_END)
"""A parity frame's body is this much longer than the longest data frame's."""


def _products() -> np.ndarray:
    """The multiplication table, modulo x^8 + x^4 + x^3 + x^2 + 1."""
    table = np.zeros((256, 256), np.uint8)
    shifted = np.arange(256)
    for bit in range(8):
        table[np.arange(256) >> bit & 1 == 1] ^= shifted.astype(np.uint8)
        shifted = shifted << 1 ^ np.where(shifted & 0x80, 0x11D, 0)
    return table


_PRODUCT = _products()
_INVERSE = (_PRODUCT == 1).argmax(axis=1)
_CAUCHY = (MAX_DATA_FRAMES + np.arange(MAX_PARITY_FRAMES))[:, None] ^ np.arange(MAX_DATA_FRAMES)
_COEFFICIENTS = _PRODUCT[_CAUCHY[0], _INVERSE[_CAUCHY]]
"""(row, index). Each column is scaled to start with 1, which makes row 0 a plain XOR."""


def parity_rows(frames: Sequence[bytes], rows: int) -> list[bytes]:
    """Compute the bodies of the first parity frames. Each of `frames` starts at its header's last four bytes."""
    width = max(map(len, frames)) + len(_END)
    return [row.tobytes() for row in _weighted_sums(dict(enumerate(frames)), list(range(rows)), width)]


def rebuild(frames: Mapping[int, bytes], parity: Mapping[int, bytes], data_frames: int) -> dict[int, bytes]:
    """Compute the missing frames by index, from those that came and the parity by row. Too little gives none."""
    missing = [index for index in range(data_frames) if index not in frames]
    rows = sorted(parity)[: len(missing)]
    if not missing or len(rows) < len(missing):
        return {}
    width = len(parity[rows[0]])
    if any(len(parity[row]) != width for row in rows) or any(len(frame) >= width for frame in frames.values()):
        return {}
    sums = np.array([np.frombuffer(parity[row], np.uint8) for row in rows]) ^ _weighted_sums(frames, rows, width)
    blocks = _solve(_COEFFICIENTS[np.ix_(rows, missing)], sums)
    return {index: block.tobytes().rstrip(b"\0")[: -len(_END)] for index, block in zip(missing, blocks, strict=True)}


def _weighted_sums(frames: Mapping[int, bytes], rows: list[int], width: int) -> np.ndarray:
    """What these frames add to the parity, (row, byte)."""
    sums = np.zeros((len(rows), width), np.uint8)
    for index, frame in frames.items():
        block = np.frombuffer((frame + _END).ljust(width, b"\0"), np.uint8)
        sums ^= _PRODUCT[np.ix_(_COEFFICIENTS[rows, index], block)]
    return sums


def _solve(matrix: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination. No minor of a Cauchy matrix is zero, so it needs no pivoting."""
    size = len(matrix)
    system = np.hstack([matrix, sums])
    for column in range(size):
        pivot = _PRODUCT[_INVERSE[system[column, column]], system[column]]
        system ^= _PRODUCT[np.ix_(system[:, column], pivot)]
        system[column] = pivot
    return system[:, size:]
