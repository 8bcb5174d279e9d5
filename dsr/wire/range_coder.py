"""Arithmetic coding in integers, which ends a packet in as few bytes as it can.

Coders that end on a 32-bit word, as constriction's do, would add half as much again to a packet of eight bytes.
"""

from bisect import bisect_right
from collections.abc import Sequence

_FULL = 1 << 32
_LOW = 1 << 24  # a narrower range is widened by a byte


class RangeEncoder:
    """Symbol s of a table has the share `cumulative[s]` to `cumulative[s + 1]` of `cumulative[-1]`.

    >>> encoder = RangeEncoder()
    >>> for symbol in (0, 0, 1, 0): encoder.put(symbol, [0, 9, 10])
    >>> decoder = RangeDecoder(payload := encoder.finish())
    >>> len(payload), [decoder.get([0, 9, 10]) for _ in range(4)]
    (1, [0, 0, 1, 0])
    """

    def __init__(self) -> None:
        self._start, self._range, self._bytes = 0, _FULL, 4

    def put(self, symbol: int, cumulative: Sequence[int]) -> None:
        unit = self._range // cumulative[-1]
        self._start += unit * cumulative[symbol]
        self._range = unit * (cumulative[symbol + 1] - cumulative[symbol])
        while self._range < _LOW:
            self._start, self._range, self._bytes = self._start << 8, self._range << 8, self._bytes + 1

    def finish(self) -> bytes:
        """The number in the range that ends in the most zero bytes, without them."""
        step = next(step for step in (_FULL, _LOW) if -self._start % step < self._range)
        return (self._start + -self._start % step).to_bytes(self._bytes, "big").rstrip(b"\0")


class RangeDecoder:
    """Reads zeros beyond the payload's end, so any bytes decode to something."""

    def __init__(self, payload: bytes) -> None:
        self._rest = iter(payload[4:])
        self._offset, self._range = int.from_bytes(payload[:4].ljust(4, b"\0"), "big"), _FULL

    def get(self, cumulative: Sequence[int]) -> int:
        unit = self._range // cumulative[-1]
        symbol = bisect_right(cumulative, self._offset // unit) - 1
        if symbol == len(cumulative) - 1:
            raise ValueError("no encoder writes these bytes")
        self._offset -= unit * cumulative[symbol]
        self._range = unit * (cumulative[symbol + 1] - cumulative[symbol])
        while self._range < _LOW:
            self._offset, self._range = self._offset << 8 | next(self._rest, 0), self._range << 8
        return symbol
