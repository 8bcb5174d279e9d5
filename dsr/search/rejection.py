"""Utterance verification: how well a best path explains its frames, beside a free loop over all HMM states.

The free loop takes the best state in every frame. Speech that the grammar allows comes close to it. Other speech and
noise are forced into words or silence that fit them badly. Needs no torch.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numba import njit

from dsr.graph.graph import BestPath, Boundary, Graph
from dsr.graph.topology import Topology
from dsr.search.beam import Mixtures
from dsr.search.sparse_frames import log, mix

_MARGIN_MS = 750  # speech so close to the words, which the path takes for silence, counts against them
_HISTORY_MS = 65_000  # of a stream; twice the longest segment


class UtteranceScore(NamedTuple):
    value: float
    """A log likelihood ratio for each frame of the words, at most about 0. It is -inf if there are no words."""
    complete: bool
    """Whether the words are a whole sentence of the grammar."""
    words: tuple[float, ...] = ()
    """The same ratio for each word's own frames."""


class FreeLoop:
    """The free state loop of a model, for any number of streams."""

    def __init__(self, topology: Topology, frame_ms: int) -> None:
        self.silence_states = np.array(topology.silence_states)
        self.margin_frames = _MARGIN_MS // frame_ms
        self._history_frames = _HISTORY_MS // frame_ms

    def start(self) -> "FreeLoopStream":
        return FreeLoopStream(self, self._history_frames)

    def score(self, path: BestPath, graph: Graph, scores: np.ndarray) -> UtteranceScore:
        """That of either engine's best path through a whole utterance's scaled scores, (frame, state)."""
        stream = FreeLoopStream(self, len(scores))
        stream.advance(scores)
        return stream.score(path, graph, len(scores))


class FreeLoopStream:
    """The free loop beside one stream's search. It is given the same frames, and keeps two numbers for each."""

    def __init__(self, loop: FreeLoop, history_frames: int) -> None:
        self._loop = loop
        self._history_frames = history_frames
        self._chunks: deque[np.ndarray] = deque()  # each (frame, 2): the best score, and the best of silence
        self._first_frame = 0
        self._frames = 0

    def advance(self, scores: np.ndarray) -> None:
        """Take the next scaled scores (frame, state), or (frame, band, state)."""
        if scores.ndim == 3:
            scores = scores.sum(axis=1)
        best_silence = scores[:, self._loop.silence_states].max(axis=1)
        self._append(np.stack([scores.max(axis=1), best_silence], axis=1))

    def advance_sparse(self, mixtures: Mixtures, classes: np.ndarray, posteriors: np.ndarray) -> None:
        """Take the next frames as `ActiveTokens.advance_sparse` does."""
        self._append(_best_tied_scores(classes, posteriors, mixtures.table, mixtures.scale, self._loop.silence_states))

    def score(self, path: BestPath, graph: Graph, end_frame: int) -> UtteranceScore:
        """That of a segment's best path, which ends before `end_frame`.

        Silence counts only between and beside the words, so that a long wait changes nothing.
        """
        boundaries = graph.boundary[path.arcs]
        is_boundary = boundaries != Boundary.NONE.value
        word_indices = np.flatnonzero(boundaries[is_boundary] == Boundary.WORD.value)
        bounds = np.append(path.frames[is_boundary], end_frame) - self._first_frame
        if not len(word_indices) or bounds[word_indices[0]] < 0:  # or a word has outlasted the history
            return UtteranceScore(-math.inf, path.complete, (-math.inf,) * len(path.labels(graph)))

        best, best_silence = np.concatenate(self._chunks, dtype=np.float64).T
        path_scores = np.append(path.scores[is_boundary], path.score)
        first = max(0, bounds[0], bounds[word_indices[0]] - self._loop.margin_frames)
        end = min(bounds[-1], bounds[word_indices[-1] + 1] + self._loop.margin_frames)
        is_silence = np.zeros(len(best), bool)
        is_silence[first:end] = True

        ratios = []
        lengths = []
        for index in word_indices:
            span = slice(bounds[index], bounds[index + 1])
            is_silence[span] = False
            ratios.append(path_scores[index + 1] - path_scores[index] - best[span].sum())
            lengths.append(span.stop - span.start)
        silence_ratio = (best_silence[is_silence] - best[is_silence]).sum()
        value = (sum(ratios) + silence_ratio) / sum(lengths)
        word_values = np.divide(ratios, lengths)[: len(path.labels(graph))]
        return UtteranceScore(float(value), path.complete, tuple(word_values.tolist()))

    def _append(self, chunk: np.ndarray) -> None:
        self._chunks.append(chunk)
        self._frames += len(chunk)
        while self._frames - self._first_frame - len(self._chunks[0]) > self._history_frames:
            self._first_frame += len(self._chunks.popleft())


@njit(cache=True, nogil=True)
def _best_tied_scores(
    classes: np.ndarray, posteriors: np.ndarray, weights: np.ndarray, scale: float, silence_states: np.ndarray
) -> np.ndarray:
    """Each frame's best scaled score of any state and of silence, (frame, 2). `weights` is a `Mixtures.table`."""
    best = np.empty((len(classes), 2), np.float32)
    likelihoods = np.empty(weights.shape[1], np.float32)
    for frame in range(len(classes)):
        best[frame, 0] = scale * log(mix(likelihoods, classes[frame], posteriors[frame], weights))
        best[frame, 1] = scale * log(likelihoods[silence_states].max())
    return best
