"""Unpacking as numba kernels, for live servers. In Python it costs them as much as their search."""

import numba
import numpy as np

_MIN_RANGE = 1 << 24
_DAMAGED = -1

# The decoder's registers.
_OFFSET = 0
_RANGE = 1
_POSITION = 2


@numba.njit(inline="always")
def _shift_in(registers: np.ndarray, payload: bytes) -> None:
    position = registers[_POSITION]
    registers[_OFFSET] = registers[_OFFSET] << 8 | (payload[position] if position < len(payload) else 0)
    registers[_POSITION] = position + 1


@numba.njit(inline="always")
def _get(registers: np.ndarray, payload: bytes, cumulative: np.ndarray) -> int:
    """As `RangeDecoder.get`."""
    unit = registers[_RANGE] // cumulative[-1]
    target = registers[_OFFSET] // unit
    if target >= cumulative[-1]:
        return _DAMAGED
    symbol = np.searchsorted(cumulative, target, side="right") - 1
    registers[_OFFSET] -= unit * cumulative[symbol]
    registers[_RANGE] = unit * (cumulative[symbol + 1] - cumulative[symbol])
    while registers[_RANGE] < _MIN_RANGE:
        _shift_in(registers, payload)
        registers[_RANGE] <<= 8
    return int(symbol)


@numba.njit(cache=True)
def read_entropy_coded(
    payload: bytes, top1_table: np.ndarray, level_tables: np.ndarray, lower_table: np.ndarray, out: np.ndarray
) -> bool:
    """As `EntropyPayload.read`, into the zeros `out` (frame, field). False if the packet is damaged."""
    registers = np.zeros(3, np.int64)
    registers[_RANGE] = 1 << 32
    for _ in range(4):
        _shift_in(registers, payload)
    top1 = len(top1_table) - 1
    for frame in range(len(out)):
        top1 = _get(registers, payload, top1_table[top1])
        if top1 == _DAMAGED:
            return False
        out[frame, 0] = top1
        level = 0
        for rank in range(len(level_tables)):
            level = _get(registers, payload, level_tables[rank, level])
            if level == 0:
                break
            index = _get(registers, payload, lower_table[top1])
            if level == _DAMAGED or index == _DAMAGED:
                return False
            out[frame, 2 * rank + 1] = level
            out[frame, 2 * rank + 2] = index
    return True


@numba.njit(cache=True)
def read_fixed(payload: bytes, widths: np.ndarray, limits: np.ndarray, out: np.ndarray) -> bool:
    """As `bits.unpack`, into `out` (frame, field), which the payload must fill. False if a symbol is over its limit."""
    held = 0
    held_bits = 0
    position = 0
    for frame in range(len(out)):
        for field in range(len(widths)):
            while held_bits < widths[field]:
                held |= int(payload[position]) << held_bits
                held_bits += 8
                position += 1
            out[frame, field] = held & ((1 << widths[field]) - 1)
            if out[frame, field] >= limits[field]:
                return False
            held >>= widths[field]
            held_bits -= widths[field]
    return True
