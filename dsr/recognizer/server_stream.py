"""One stream on the server, packet by packet, for any length of time. It always uses the builtin search."""

from typing import TYPE_CHECKING

import numpy as np

from dsr.errors import DsrError
from dsr.scoring.transcript import Transcript
from dsr.search.beam import Hypotheses
from dsr.wire.stream import Packet

if TYPE_CHECKING:
    from dsr.recognizer.server import Server

_LOOK_MS = 240  # between looks for an endpoint, counted from the stream's start so that packets' lengths do not matter
_LONGEST_SEGMENT_MS = 30_000
_CHUNK_FRAMES = 2_000


class ServerStream:
    def __init__(self, server: "Server") -> None:
        self._server, self._scorer, self._hypotheses = server, server.scorer, Hypotheses(server.beam_search)
        self._stages = self._scorer.torch.receiver.stream() if self._scorer.mixtures is None else None
        self._look = max(1, _LOOK_MS // server.frame_ms)
        self._limits = server.decoding.endpoint_ms // server.frame_ms, _LONGEST_SEGMENT_MS // server.frame_ms
        self._finals: list[Transcript] = []
        self._finished = False

    def push(self, *packets: Packet) -> None:
        self._require_open()
        symbols = self._scorer.unpack(packets)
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
        if self._stages:
            self._hear(self._scorer.unpack([]))
        return self.partial()

    def _require_open(self) -> None:
        if self._finished:
            raise DsrError("this stream is finished; open another with server.stream()")

    def _hear(self, symbols: np.ndarray) -> None:
        scorer = self._scorer
        if self._stages:
            self._search(scorer.torch.scores(symbols, self._stages, self._finished).cpu().numpy())
        elif scorer.levels is None:
            self._search(scorer.mixed(scorer.floats(symbols)))
        else:
            indices, weights = scorer.few(symbols)
            self._search(weights, indices)

    def _search(self, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        """Scores (frame, state), or the weights (frame, n) of a few `indices`."""
        server, hypotheses, start = self._server, self._hypotheses, 0
        while start < len(values):
            end = start + self._look - hypotheses.frames % self._look
            if indices is None:
                hypotheses.advance(server.decoding.acoustic_scale * values[start:end])
            else:
                hypotheses.advance_sparse(server.mixtures, indices[start:end], values[start:end])
            settled = None if hypotheses.frames % self._look else hypotheses.settle(*self._limits)
            if settled and (words := server.transcript(*settled)):
                self._finals.append(words)
            start = end
