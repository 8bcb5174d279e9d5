"""One stream on the HMM server, packet by packet, for any length of time. It always uses the builtin search."""

from typing import cast

import numpy as np

from dsr.concealment.gaps import GapFinder
from dsr.errors import DsrError
from dsr.graph.graph import BestPath
from dsr.recognizer.defaults import BaseDecoder
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.scorer import AcousticScorer, Scores, SparseScores
from dsr.recognizer.hmm.tables import ScoringTables
from dsr.recognizer.hmm.verifier import Verifier
from dsr.scoring.transcript import Transcript
from dsr.search.beam import ActiveTokens, Mixtures

ENDPOINT_INTERVAL_MS = 240
"""Between tests for an endpoint. They are counted from the stream's start, so that packets' lengths do not matter."""
LONGEST_SEGMENT_MS = 30_000
_LONGEST_GAP_MS = 1_000  # no more is held back to wait for the frames that follow a gap
_FRAMES_AT_ONCE = 2_000  # bounds the memory for their scores


class HmmDecoder(BaseDecoder):
    """symbols > gaps > acoustic scores > active tokens > words > verification"""

    def __init__(
        self,
        tables: ScoringTables,
        scorer: AcousticScorer,
        search: GraphSearch,
        mixtures: Mixtures,
        verifier: Verifier | None,
    ) -> None:
        super().__init__(tables.payload, tables.fields)
        self._gaps = GapFinder(tables.fields, _LONGEST_GAP_MS // search.frame_ms)
        self._scorer = scorer
        self._search = search
        self._mixtures = mixtures
        self._tokens = search.builtin.start()
        self._verifier = verifier
        self._history = verifier.new_history() if verifier else None
        self._interval_frames = max(1, ENDPOINT_INTERVAL_MS // search.frame_ms)
        self._finals: list[Transcript] = []
        self._finished = False

    def push_symbols(self, symbols: np.ndarray) -> None:
        self._require_open()
        for start in range(0, len(symbols), _FRAMES_AT_ONCE):
            self._accept(symbols[start : start + _FRAMES_AT_ONCE])

    def take_finals(self) -> list[Transcript]:
        """Return the segments that have reached an endpoint since the last call, and forget them."""
        finals = self._finals
        self._finals = []
        return finals

    def partial(self) -> Transcript:
        """Return the words that were not taken. Those since the last endpoint are not verified yet."""
        path = self._tokens.best_path(self._finished)
        if self._finished:
            newest = self._final(path, self._tokens.frames)
        else:
            newest = self._search.transcript(path, self._tokens.frames)
        return Transcript.from_segments([*self._finals, newest]) if self._finals else newest

    def finish(self) -> Transcript:
        """End the stream, and return the words that were not taken."""
        self._flush()
        return self.partial()

    def _flush(self) -> None:
        self._require_open()
        self._finished = True
        self._accept(np.zeros((0, self._fields), np.int64))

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
        if self._history:
            self._history.append(scores)

    def _detect_endpoint(self) -> None:
        search = self._search
        segment = self._tokens.finalise_at_endpoint(
            silence_frames=search.decoding.endpoint_ms // search.frame_ms,
            longest_frames=LONGEST_SEGMENT_MS // search.frame_ms,
        )
        if segment:
            self._end_segment(segment.path, segment.end_frame)
        elif self._history and self._history.end - self._history.start > 2 * LONGEST_SEGMENT_MS // search.frame_ms:
            self._history.forget(self._history.end - LONGEST_SEGMENT_MS // search.frame_ms)  # one long silence

    def _end_segment(self, path: BestPath, end_frame: int) -> None:
        final = self._final(path, end_frame)
        if final.words or final.rejected:
            self._finals.append(final)
        if self._history:
            self._history.forget(end_frame)

    def _final(self, path: BestPath, end_frame: int) -> Transcript:
        if self._verifier and self._history:
            return self._verifier.judge(path, self._history, end_frame)
        return self._search.transcript(path, end_frame)
