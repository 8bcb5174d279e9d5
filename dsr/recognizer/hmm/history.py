"""The frames of a stream that are still to be judged, and how much speech they hold."""

from collections import deque

import numpy as np

from dsr.graph.topology import Topology
from dsr.recognizer.hmm.scorer import Scores, SparseScores
from dsr.search.beam import Mixtures
from dsr.search.free_loop import FreeLoop, strongest_run

_DECAY_PER_MS = 0.003  # of the evidence for speech, so that faint sounds far apart do not add up
_LOWEST_SCORE = -1e4


class History:
    """Keeps acoustic scores as they came, beside the free loop's gains. Frames count from the stream's start."""

    def __init__(self, topology: Topology, mixtures: Mixtures, frame_ms: int) -> None:
        self._loop = FreeLoop(topology.states, np.array(topology.silence_states))
        self._mixtures = mixtures
        self._decay = _DECAY_PER_MS * frame_ms
        self._chunks: deque[Scores] = deque()
        self._gains = np.zeros(0, np.float32)
        self.start = 0
        self.end = 0

    def append(self, scores: Scores) -> None:
        """Take an acoustic scorer's next frames."""
        if isinstance(scores, SparseScores):
            gains = self._loop.advance_sparse(self._mixtures, scores.indices, scores.weights)
        else:
            scores = (scores.sum(axis=1) if scores.ndim == 3 else scores).clip(min=_LOWEST_SCORE)
            gains = self._loop.advance(self._mixtures.scale * scores)
        self._chunks.append(scores)
        self._gains = np.concatenate([self._gains, gains])
        self.end += len(scores)

    def forget(self, before: int) -> None:
        """Drop the frames before this one."""
        while self.start < before:
            chunk = self._chunks.popleft()
            count = min(len(chunk), before - self.start)
            if count < len(chunk):
                self._chunks.appendleft(chunk[count:])
            self._gains = self._gains[count:]
            self.start += count

    def scores(self) -> np.ndarray:
        """Return the scaled log scores (frame, state) of all that is kept."""
        dense = [chunk.to_dense() if isinstance(chunk, SparseScores) else chunk for chunk in self._chunks]
        return self._mixtures.scale * np.concatenate(dense, dtype=np.float32)

    def gains(self, start: int, end: int) -> np.ndarray:
        """Return the free loop's gain over silence in these frames, (frame,)."""
        return self._gains[max(0, start - self.start) : max(0, end - self.start)]

    def speech(self, start: int, end: int) -> float:
        """Return the log likelihood ratio of speech to silence, for the most speech-like stretch in these frames."""
        return strongest_run(self.gains(start, end) - self._decay)
