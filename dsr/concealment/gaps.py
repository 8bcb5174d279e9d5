"""Finds the gaps in a stream of symbols, and holds each back until what follows it has come."""

from typing import NamedTuple

import numpy as np

from dsr.wire.base import LOST

_CONTEXT = 4  # frames on each side; the extended source's hidden part is told by no more


class Gap(NamedTuple):
    """A run of lost frames, with the symbols (frame, field) that arrived before and after it. Either may be empty."""

    before: np.ndarray
    frames: int
    after: np.ndarray

    def repeated(self) -> np.ndarray:
        """Concealment by repetition: each frame as the nearest that arrived, (frame, field); zeros if none did."""
        neighbours = np.concatenate([self.before[-1:], self.after[:1]])
        if not len(neighbours):
            return np.zeros((self.frames, neighbours.shape[1]), np.int64)
        in_first_half = 2 * np.arange(self.frames) < self.frames
        return np.where(in_first_half[:, None], neighbours[0], neighbours[-1])


class GapFinder:
    """Splits a stream into runs that arrived and gaps, whatever its chunks. A gap is cut every `longest` frames."""

    def __init__(self, fields: int, longest: int) -> None:
        self._longest = longest
        self._no_frames = np.zeros((0, fields), np.int64)
        self._before = self._no_frames  # the newest frames that arrived, if no gap has come since
        self._held_back = self._no_frames

    def push(self, symbols: np.ndarray, last: bool = False) -> list[np.ndarray | Gap]:
        """The next symbols (frame, field), as the runs that arrived and the gaps that are complete, in order."""
        if len(self._held_back):
            symbols = np.concatenate([self._held_back, symbols])
            self._held_back = self._no_frames
        elif LOST not in symbols[:, 0].tolist():
            return [self._arrived(symbols)]

        is_lost = symbols[:, 0] == LOST
        changes = (np.flatnonzero(np.diff(is_lost)) + 1).tolist()
        bounds = [0, *changes, len(symbols), len(symbols)]
        runs: list[np.ndarray | Gap] = []
        for start, end, next_end in zip(bounds, bounds[1:], bounds[2:], strict=False):
            if not is_lost[start]:
                runs.append(self._arrived(symbols[start:end]))
                continue
            while end - start > self._longest:
                runs.append(self._gap(self._longest, self._no_frames))
                start += self._longest
            after = symbols[end:next_end][:_CONTEXT]
            more_may_follow = not last and next_end == len(symbols)
            if more_may_follow and len(after) < _CONTEXT:
                self._held_back = symbols[start:]
                break
            runs.append(self._gap(end - start, after))
        return runs

    def _arrived(self, symbols: np.ndarray) -> np.ndarray:
        self._before = np.concatenate([self._before, symbols])[-_CONTEXT:]
        return symbols

    def _gap(self, frames: int, after: np.ndarray) -> Gap:
        gap = Gap(self._before, frames, after)
        self._before = self._no_frames
        return gap
