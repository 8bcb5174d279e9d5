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
_LONGEST_GAP_MS = 1_000  # no more is held back to wait for the frames that follow a gap
_LONGEST_SEGMENT_MS = 30_000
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
        self._free_loop = verifier.loop.start() if verifier else None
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
        """The words since the last endpoint are not verified yet."""
        path = self._tokens.best_path(self._finished)
        if self._finished:
            newest = self._final(path, self._tokens.frames)
        else:
            newest = self._search.transcript(path, self._tokens.frames)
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
            if self._free_loop:
                self._free_loop.advance_sparse(self._mixtures, scores.indices, scores.weights)
        else:
            self._tokens.advance(self._search.scaled(scores))
            if self._free_loop:
                self._free_loop.advance(self._search.decoding.acoustic_scale * scores)

    def _detect_endpoint(self) -> None:
        search = self._search
        segment = self._tokens.finalise_at_endpoint(
            silence_frames=search.decoding.endpoint_ms // search.frame_ms,
            longest_frames=_LONGEST_SEGMENT_MS // search.frame_ms,
            restart=search.grammar.is_rules,  # each endpoint begins a new command
        )
        if segment:
            final = self._final(segment.path, segment.end_frame)
            if final.words or final.rejected:
                self._finals.append(final)

    def _final(self, path: BestPath, end_frame: int) -> Transcript:
        transcript = self._search.transcript(path, end_frame)
        if self._verifier and self._free_loop and transcript:
            return self._verifier.verify(transcript, self._free_loop.score(path, self._search.graph, end_frame))
        return transcript
