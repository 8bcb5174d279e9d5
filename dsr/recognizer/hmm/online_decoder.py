"""One stream on the server, packet by packet, for any length of time. It always uses the builtin search."""

from typing import TYPE_CHECKING, cast

import numpy as np

from dsr.concealment.gaps import Gaps
from dsr.errors import DsrError
from dsr.recognizer.hmm.tied_scorer import listener
from dsr.scoring.transcript import Transcript
from dsr.search.beam import ActiveTokens
from dsr.wire.redundancy import LOST
from dsr.wire.stream import Packet

if TYPE_CHECKING:
    from dsr.recognizer.hmm.server import Server

LOOK_MS = 240  # between looks for an endpoint, counted from the stream's start so that packets' lengths do not matter
_LONGEST_SEGMENT_MS = 30_000
_LONGEST_GAP_MS = 1_000  # no more is held back for the frames that follow a gap
_CHUNK_FRAMES = 2_000


class HmmDecoder:
    def __init__(self, server: "Server") -> None:
        self._server, self._scorer, self._hypotheses = server, server.scorer, server.builtin_search.start()
        self._listener = listener(self._scorer, server.concealment, server.by_band)
        self._gaps = Gaps(self._scorer.fields, _LONGEST_GAP_MS // server.frame_ms)
        self._look = max(1, LOOK_MS // server.frame_ms)
        self._limits = server.decoding.endpoint_ms // server.frame_ms, _LONGEST_SEGMENT_MS // server.frame_ms
        self._finals: list[Transcript] = []
        self._finished = False

    def push(self, *packets: Packet) -> None:
        self.push_symbols(self._scorer.unpack(packets))

    def skip(self, frames: int) -> None:
        """This many frames were lost. They are concealed when the next ones come."""
        for start in range(0, frames, _CHUNK_FRAMES):
            self.push_symbols(np.full((min(_CHUNK_FRAMES, frames - start), self._scorer.fields), LOST))

    def push_symbols(self, symbols: np.ndarray) -> None:
        """(frame, field), in which frames may be `LOST`."""
        self._require_open()
        for start in range(0, len(symbols), _CHUNK_FRAMES):
            self._hear(symbols[start : start + _CHUNK_FRAMES])

    def take_finals(self) -> list[Transcript]:
        """The segments that have reached an endpoint since the last call. The stream then forgets them."""
        finals, self._finals = self._finals, []
        return finals

    def partial(self) -> Transcript:
        """The best words so far, without those that were taken. Later packets may change those since the endpoint."""
        newest = self._server.transcript(self._hypotheses.best(self._finished), self._hypotheses.frames)
        return Transcript(word for part in (*self._finals, newest) for word in part.words) if self._finals else newest

    def finish(self) -> Transcript:
        self._require_open()
        self._finished = True
        self._hear(self._scorer.unpack([]))
        return self.partial()

    def _require_open(self) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with server.stream()")

    def _hear(self, symbols: np.ndarray) -> None:
        for values, indices in self._listener.hear(self._gaps.push(symbols, self._finished), self._finished):
            self._search(values, indices)

    def _search(self, values: np.ndarray, indices: np.ndarray | None) -> None:
        server, hypotheses, start = self._server, self._hypotheses, 0
        while start < len(values):
            end = start + self._look - hypotheses.frames % self._look
            if indices is None:
                hypotheses.advance(server.decoding.acoustic_scale * server.graph.emissions(values[start:end]))
            else:
                cast(ActiveTokens, hypotheses).advance_sparse(server.mixtures, indices[start:end], values[start:end])
            settled = None if hypotheses.frames % self._look else hypotheses.settle(*self._limits)
            if settled and (words := server.transcript(*settled)):
                self._finals.append(words)
            start = end
