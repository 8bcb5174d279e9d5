"""Finds the gaps in a stream of symbols, and holds each back until what follows it has come."""

from typing import NamedTuple

import numpy as np

from dsr.wire.redundancy import LOST

_CONTEXT = 4  # frames on each side; the extended source's hidden part is told by no more


class Gap(NamedTuple):
    """`before` and `after` are the symbols (frame, field) that arrived beside it. Either may be empty."""

    before: np.ndarray
    frames: int
    after: np.ndarray

    def repeated(self) -> np.ndarray:
        """Each frame as the nearest that arrived, (frame, field); zeros if none did."""
        edges = np.concatenate([self.before[-1:], self.after[:1]])
        if not len(edges):
            return np.zeros((self.frames, edges.shape[1]), np.int64)
        return edges[-(2 * np.arange(self.frames) >= self.frames).astype(int)]


class Gaps:
    """What it gives depends on the stream alone, not on its chunks. A gap is cut every `longest` frames."""

    def __init__(self, fields: int, longest: int) -> None:
        self._longest = longest
        self._before = self._waiting = self._nothing = np.zeros((0, fields), np.int64)

    def push(self, symbols: np.ndarray, last: bool = False) -> list[np.ndarray | Gap]:
        """Runs of symbols that arrived and gaps, in order."""
        if len(self._waiting):
            symbols = np.concatenate([self._waiting, symbols])
        elif LOST not in symbols[:, 0].tolist():
            return [self._arrived(symbols)]
        lost = symbols[:, 0] == LOST
        edges = [0, *(np.flatnonzero(np.diff(lost)) + 1).tolist(), len(lost), len(lost)]
        parts: list[np.ndarray | Gap] = []
        self._waiting = self._nothing
        for start, end, following in zip(edges, edges[1:], edges[2:], strict=False):
            if not lost[start]:
                parts.append(self._arrived(symbols[start:end]))
                continue
            while end - start > self._longest:
                parts.append(Gap(self._before, self._longest, self._nothing))
                start, self._before = start + self._longest, self._nothing
            if not last and following == len(lost) and following - end < _CONTEXT:
                self._waiting = symbols[start:]
                break
            parts.append(Gap(self._before, end - start, symbols[end : min(following, end + _CONTEXT)]))
            self._before = self._nothing
        return parts

    def _arrived(self, symbols: np.ndarray) -> np.ndarray:
        self._before = np.concatenate([self._before, symbols])[-_CONTEXT:]
        return symbols
