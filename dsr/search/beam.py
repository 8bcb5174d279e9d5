"""Streaming Viterbi beam search. Needs no torch."""

import threading

import numpy as np

from dsr.graph.graph import NO_PATH, BestPath, Boundary, Graph
from dsr.search import tokens

_ALIGNMENT_BEAMS = (200.0, np.inf)
_NONE = np.zeros((0, 0), np.int32)


class Mixtures:
    """How states score a few posteriors: `scale` x log of their sum under `weights` (class, state)."""

    def __init__(self, weights: np.ndarray, scale: float) -> None:
        table = np.column_stack([weights, weights.max(axis=1, initial=0)])
        self.table, self.scale = np.ascontiguousarray(table, np.float32), float(scale)


_UNMIXED = Mixtures(np.zeros((0, 0)), 1.0)


class BeamSearch:
    """A weighted graph made ready for any number of searches, on any threads."""

    def __init__(self, graph: Graph, beam: float, max_active: int, trace_all: bool = False) -> None:
        self.graph, self.beam, self.max_active = graph, float(beam), min(max_active, graph.nodes)
        traced = (graph.word >= 0) | (graph.boundary != Boundary.NONE) | trace_all
        # Unsigned indices spare numba the test for negative ones.
        self.offsets, self.arcs = graph.offsets.view(np.uint32), np.empty(len(graph.target), tokens.ARC)
        tokens.sort_arcs(graph.offsets, graph.target, graph.pdf_id, graph.weight, traced, self.arcs)
        self._local = threading.local()

    def scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrays that are as large as the graph. Searches on one thread share them."""
        if not hasattr(self._local, "arrays"):
            self._local.arrays = np.empty(self.graph.nodes, tokens.TOKEN), np.full(self.graph.nodes, -1, np.int32)
        return self._local.arrays

    def start(self) -> "ActiveTokens":
        return ActiveTokens(self)

    def best_path(self, scores: np.ndarray) -> BestPath:
        """For a whole utterance's scores (frame, state)."""
        hypotheses = self.start()
        hypotheses.advance(scores)
        return hypotheses.best_path(finished=True)


class ActiveTokens:
    """The paths that are alive in one stream."""

    def __init__(self, search: BeamSearch) -> None:
        self._search = search
        self._status = np.array([(0, 1, 0, 0.0, search.beam)], tokens.STATUS)
        self._tokens = np.zeros(search.max_active, tokens.TOKEN)
        self._tokens["link"][0] = -1
        self._links = np.empty(max(16 * search.max_active, 256), tokens.LINK)
        self.frames = 0

    @property
    def _alive(self) -> np.ndarray:
        return self._tokens[: self._status["tokens"][0]]

    def advance(self, scores: np.ndarray) -> None:
        """Take the next scores (frame, state)."""
        self.advance_sparse(_UNMIXED, _NONE, np.ascontiguousarray(scores, np.float32))

    def advance_sparse(self, mixtures: Mixtures, classes: np.ndarray, values: np.ndarray) -> None:
        """Take the next frames' few classes, int32 (frame, n), and their posteriors, float32 (frame, n)."""
        search, self.frames = self._search, self.frames + len(values)
        model = search.offsets, search.arcs, mixtures.table, mixtures.scale, search.beam
        while True:
            done = tokens.advance(*model, values, classes, self._status, self._tokens, self._links, *search.scratch())
            if done == len(values):
                return
            values, classes = values[done:], classes[done:]
            self._status["links"] = used = tokens.collect_links(self._alive, self._links)
            if 2 * used > len(self._links):
                self._links = np.concatenate([self._links, np.empty_like(self._links)])

    def best_path(self, finished: bool) -> BestPath:
        """The best path so far. Once `finished`, paths that may end here come first."""
        if not self._status["tokens"][0]:
            return NO_PATH
        final = self._search.graph.final
        return BestPath(*tokens.best_path(self._status, self._tokens, self._links, final, finished))

    def finalise_at_endpoint(self, pause_frames: int, longest_frames: int) -> tuple[BestPath, int] | None:
        """At an endpoint, give up all rivals of the best path's past, and return that past with its end frame.

        An endpoint is a word and then `pause_frames` of pause, or else a word boundary once `longest_frames` are open.
        """
        if not self._status["tokens"][0]:  # every path has met a score of -inf
            return None
        links, before = self._links, self.frames - longest_frames // 10
        word, pause, early, oldest = tokens.survey(self._tokens, links, self._search.graph.boundary, before)
        if word >= 0 and pause >= 0 and self.frames - links[pause]["frame"] >= pause_frames:
            root = pause
        elif early > oldest and self.frames - links[oldest]["frame"] >= longest_frames:
            root = early
        else:
            return None
        frames, arcs = tokens.trace_back(links, int(links[root]["previous"]))
        self._status["tokens"] = tokens.keep_descendants(self._alive, links, root)
        links["previous"][root] = -1
        return BestPath(frames, arcs, np.nan, complete=False), int(links[root]["frame"])

    best = best_path  # earlier name
    settle = finalise_at_endpoint  # earlier name


def compile_rare_paths(search: BeamSearch) -> None:
    """Have numba compile what only a long stream comes to."""
    fresh = ActiveTokens(search)
    tokens.collect_links(fresh._alive, fresh._links)
    tokens.keep_descendants(fresh._alive, fresh._links, -1)
    tokens.trace_back(fresh._links, -1)


def viterbi(graph: Graph, scores: np.ndarray) -> BestPath:
    """The best path with an arc for every frame. It is searched again without a beam before it is given up."""
    for beam in _ALIGNMENT_BEAMS:
        trace = BeamSearch(graph, beam, graph.nodes, trace_all=True).best_path(scores)
        if trace.complete:
            break
    return trace
