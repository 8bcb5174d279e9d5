"""One stream on the HMM server, packet by packet, for any length of time. It always uses the builtin search."""

from typing import cast

import numpy as np

from dsr.concealment.gaps import Gaps
from dsr.errors import DsrError
from dsr.recognizer.defaults import BaseDecoder
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.scorer import AcousticScorer, Scores, SparseScores
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.scoring.transcript import Transcript
from dsr.search.beam import ActiveTokens, Mixtures

ENDPOINT_INTERVAL_MS = 240
"""Between tests for an endpoint. They are counted from the stream's start, so that packets' lengths do not matter."""
LONGEST_GAP_MS = 1_000
"""No more is held back to wait for the frames that follow a gap."""
_LONGEST_SEGMENT_MS = 30_000
_FRAMES_AT_ONCE = 2_000  # bounds the memory for their scores


class HmmDecoder(BaseDecoder):
    """symbols > gaps > acoustic scores > active tokens > words"""

    def __init__(self, tables: ScoringTables, scorer: AcousticScorer, search: GraphSearch, mixtures: Mixtures) -> None:
        super().__init__(tables.payload, tables.fields)
        self._gaps = Gaps(tables.fields, LONGEST_GAP_MS // search.frame_ms)
        self._scorer = scorer
        self._search = search
        self._mixtures = mixtures
        self._tokens = search.builtin.start()
        self._interval_frames = max(1, ENDPOINT_INTERVAL_MS // search.frame_ms)
        self._finals: list[Transcript] = []
        self._finished = False

    def push_symbols(self, symbols: np.ndarray) -> None:
        self._require_open()
        for start in range(0, len(symbols), _FRAMES_AT_ONCE):
            self._accept(symbols[start : start + _FRAMES_AT_ONCE])

    def take_finals(self) -> list[Transcript]:
        finals = self._finals
        self._finals = []
        return finals

    def partial(self) -> Transcript:
        path = self._tokens.best_path(self._finished)
        newest = Transcript(self._search.words(path, self._tokens.frames))
        return Transcript.from_segments([*self._finals, newest])

    def finish(self) -> Transcript:
        self._require_open()
        self._finished = True
        self._accept(np.zeros((0, self._fields), np.int64))
        return self.partial()

    def _require_open(self) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with server.stream()")

    def _accept(self, symbols: np.ndarray) -> None:
        runs = self._gaps.push(symbols, self._finished)
        for scores in self._scorer.accept(runs, self._finished):
            start = 0
            while start < len(scores):
                end = start + self._interval_frames - self._tokens.frames % self._interval_frames
                self._advance(scores[start:end])
                if self._tokens.frames % self._interval_frames == 0:
                    self._detect_endpoint()
                start = end

    def _advance(self, scores: Scores) -> None:
        if isinstance(scores, SparseScores):  # never by band, so the search is a beam search
            cast(ActiveTokens, self._tokens).advance_sparse(self._mixtures, scores.indices, scores.weights)
        else:
            self._tokens.advance(self._search.scaled(scores))

    def _detect_endpoint(self) -> None:
        frame_ms = self._search.frame_ms
        silence_frames = self._search.decoding.endpoint_ms // frame_ms
        segment = self._tokens.finalise_at_endpoint(silence_frames, _LONGEST_SEGMENT_MS // frame_ms)
        if segment:
            words = self._search.words(*segment)
            if words:
                self._finals.append(Transcript(words))
