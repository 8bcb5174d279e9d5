"""A range coder (arithmetic coding in integers, a byte at a time) that ends a packet in as few bytes as it can.

Coders that end on a 32-bit word, as constriction's do, would add half as much again to a packet of eight bytes.
docs/formats.md states the same encoder in bounded integers, with carry propagation.
"""

from bisect import bisect_right
from collections.abc import Sequence

_REGISTER_BYTES = 4
_FULL_RANGE = 1 << 32
_MIN_RANGE = 1 << 24  # a narrower range is renormalised by a byte


class RangeEncoder:
    """The encoder. Symbol s of a table has the share `cumulative[s]` to `cumulative[s + 1]` of `cumulative[-1]`.

    >>> encoder = RangeEncoder()
    >>> for symbol in (0, 0, 1, 0):
    ...     encoder.put(symbol, [0, 9, 10])
    >>> payload = encoder.finish()
    >>> decoder = RangeDecoder(payload)
    >>> len(payload), [decoder.get([0, 9, 10]) for _ in range(4)]
    (1, [0, 0, 1, 0])
    """

    def __init__(self) -> None:
        self._low = 0  # holds all bytes so far, so that Python's integers do the carrying
        self._range = _FULL_RANGE
        self._length = _REGISTER_BYTES

    def put(self, symbol: int, cumulative: Sequence[int]) -> None:
        unit = self._range // cumulative[-1]
        self._low += unit * cumulative[symbol]
        self._range = unit * (cumulative[symbol + 1] - cumulative[symbol])
        while self._range < _MIN_RANGE:
            self._low <<= 8
            self._range <<= 8
            self._length += 1

    def finish(self) -> bytes:
        """The number in the range that ends in the most zero bytes, without them."""
        rounding = -self._low % _FULL_RANGE
        if rounding >= self._range:
            rounding = -self._low % _MIN_RANGE
        return (self._low + rounding).to_bytes(self._length, "big").rstrip(b"\0")


class RangeDecoder:
    """The decoder. It reads zeros beyond the payload's end, as the encoder leaves them off."""

    def __init__(self, payload: bytes) -> None:
        self._unread = iter(payload[_REGISTER_BYTES:])
        self._offset = int.from_bytes(payload[:_REGISTER_BYTES].ljust(_REGISTER_BYTES, b"\0"), "big")
        self._range = _FULL_RANGE

    def get(self, cumulative: Sequence[int]) -> int:
        """The next symbol. Raises `ValueError` if the bytes lie in no symbol's share."""
        unit = self._range // cumulative[-1]
        symbol = bisect_right(cumulative, self._offset // unit) - 1
        if symbol == len(cumulative) - 1:
            raise ValueError("no encoder writes these bytes")
        self._offset -= unit * cumulative[symbol]
        self._range = unit * (cumulative[symbol + 1] - cumulative[symbol])
        while self._range < _MIN_RANGE:
            self._offset = self._offset << 8 | next(self._unread, 0)
            self._range <<= 8
        return symbol
