"""Streaming Viterbi beam search, with endpoint detection. Needs no torch."""

import threading
from typing import NamedTuple

import numpy as np

from dsr.graph.graph import NO_PATH, NO_WORD, BestPath, Boundary, Graph
from dsr.search import tokens
from dsr.search.back_pointers import (
    BACK_POINTER,
    NONE,
    Landmarks,
    collect_garbage,
    find_landmarks,
    keep_descendants,
    trace_back,
)
from dsr.search.frame_lattice import FrameLattice, search_lattice

_ALIGNMENT_BEAMS = (200.0, np.inf)
_BACK_POINTERS_PER_TOKEN = 10  # at first; the array grows when half of it stays in use
_MIN_BACK_POINTERS = 256
_UNDECIDED_SHARE = 10  # of a segment that is cut for its length, the last tenth stays open


class Mixtures:
    """Tied-posterior weights for sparse frames: a pdf scores `scale` x log (posteriors @ `weights` (class, pdf))."""

    def __init__(self, weights: np.ndarray, scale: float) -> None:
        self.table = np.ascontiguousarray(weights, np.float32)
        self.scale = float(scale)


class Segment(NamedTuple):
    """The part of a stream's best path that an endpoint has made final."""

    path: BestPath
    end_frame: int


class BeamSearch:
    """A weighted graph made ready for any number of searches, on any threads.

    Only arcs with a label or a boundary leave a back-pointer, unless `trace_all` asks for an alignment.
    The beam widens, to twice its size at most, to keep `min_active` tokens.
    """

    def __init__(
        self, graph: Graph, beam: float, max_active: int, trace_all: bool = False, min_active: int = 0
    ) -> None:
        self.graph = graph
        self.beam = float(beam)
        self.wide_beam = 2 * self.beam if min_active else self.beam
        self.min_active = min_active
        self.max_active = min(max_active, graph.nodes)
        is_traced = (graph.word != NO_WORD) | (graph.boundary != Boundary.NONE) | trace_all
        self._arcs = tokens.sorted_arcs(graph.offsets, graph.target, graph.pdf_id, graph.weight, is_traced)
        self._per_thread = threading.local()

    @property
    def space(self) -> tokens.SearchSpace:
        """The graph with scratch arrays as large as it is, which the searches on this thread share."""
        if not hasattr(self._per_thread, "space"):
            self._per_thread.space = tokens.SearchSpace(
                offsets=self.graph.offsets.view(np.uint32),  # unsigned indices spare numba the test for negative ones
                arcs=self._arcs,
                beam=self.beam,
                wide_beam=self.wide_beam,
                min_active=self.min_active,
                candidates=np.empty(self.graph.nodes, tokens.CANDIDATE),
                candidate_at=np.full(self.graph.nodes, NONE, np.int32),
            )
        return self._per_thread.space

    def start(self) -> "ActiveTokens":
        return ActiveTokens(self)

    def best_path(self, scores: np.ndarray) -> BestPath:
        """The best path for a whole utterance's scores (frame, pdf)."""
        active = self.start()
        active.advance(scores)
        return active.best_path(finished=True)

    def frame_lattice(self, scores: np.ndarray, lattice_beam: float) -> FrameLattice:
        """The paths within `lattice_beam` of the best, for a whole utterance's scores (frame, pdf)."""
        return search_lattice(self.graph, scores, self.beam, self.max_active, lattice_beam)


class ActiveTokens:
    """The search of one stream: the paths that are alive in it."""

    def __init__(self, search: BeamSearch) -> None:
        self._search = search
        self._state = tokens.StreamState(
            status=np.zeros(1, tokens.STATUS),
            tokens=np.zeros(search.max_active, tokens.TOKEN),
            back_pointers=np.empty(max(_BACK_POINTERS_PER_TOKEN * search.max_active, _MIN_BACK_POINTERS), BACK_POINTER),
        )
        self._status = self._state.status[0]  # a view
        self.frames = 0
        self.restart()

    def advance(self, scores: np.ndarray) -> None:
        """Search the next scores (frame, pdf)."""
        scores = np.ascontiguousarray(scores, np.float32)
        self.frames += len(scores)
        done = tokens.advance_dense(self._search.space, self._state, scores)
        while done < len(scores):
            self._make_room()
            done += tokens.advance_dense(self._search.space, self._state, scores[done:])

    def advance_sparse(self, mixtures: Mixtures, classes: np.ndarray, posteriors: np.ndarray) -> None:
        """Search the next frames' few classes, int32 (frame, n), with their posteriors, float32 (frame, n)."""
        space = self._search.space
        self.frames += len(classes)
        while True:
            done = tokens.advance_sparse(space, self._state, classes, posteriors, mixtures.table, mixtures.scale)
            if done == len(classes):
                return
            classes = classes[done:]
            posteriors = posteriors[done:]
            self._make_room()

    def best_path(self, finished: bool) -> BestPath:
        """The best path since the last endpoint. Once `finished`, paths that may end here come first."""
        if not self._status["tokens"]:
            return NO_PATH
        frames, arcs, scores, score, complete = tokens.best_path(self._state, self._search.graph.final, finished)
        return BestPath(frames, arcs, scores, score, complete)

    def finalise_at_endpoint(self, silence_frames: int, longest_frames: int) -> Segment | None:
        """Return the best path up to an endpoint, if there is one. The paths that differ from it there are given up.

        An endpoint is a word and then `silence_frames` of silence, or else a boundary once `longest_frames` are open.
        The search goes on in its place in the language model.
        """
        if not self._status["tokens"]:  # every path has met a score of -inf
            return None
        marks = self._landmarks(self.frames - longest_frames // _UNDECIDED_SHARE)
        if marks.trailing_silence != NONE and self._age(marks.trailing_silence) >= silence_frames:
            return self._cut_before(marks.trailing_silence)
        if marks.early_boundary > marks.oldest and self._age(marks.oldest) >= longest_frames:
            return self._cut_before(marks.early_boundary)
        return None

    def trailing_silence(self) -> int | None:
        """Return the frames since the best path's last word ended, or None if it has no word."""
        if not self._status["tokens"]:
            return None
        marks = self._landmarks(0)
        if marks.oldest_word == NONE:
            return None
        return 0 if marks.trailing_silence == NONE else self._age(marks.trailing_silence)

    def allow_new_sentence(self, cost: float) -> None:
        """Let the best path that may end here also go on from the graph's start, beside all other paths."""
        active = self._active_tokens()
        endings = active["score"] + self._search.graph.final[active["node"]] - cost
        best = endings.argmax()
        (at_start,) = (active["node"] == 0).nonzero()
        if endings[best] <= active["score"][at_start].max(initial=-self._search.wide_beam):
            return
        place = at_start[0] if len(at_start) else min(len(active), len(self._state.tokens) - 1)
        self._state.tokens[place] = (0, endings[best], active["back_pointer"][best])
        self._status["tokens"] = max(len(active), place + 1)

    def restart(self) -> None:
        """Give up all paths, and begin at the graph's start."""
        self._state.tokens[0] = (0, 0.0, NONE)
        self._status["tokens"] = 1
        self._status["back_pointers"] = 0
        self._status["best_score"] = 0.0
        self._status["beam"] = self._search.wide_beam

    def compile_rare_paths(self) -> None:
        """Have numba compile what only a long stream comes to. The search must not have begun."""
        self._make_room()
        self._landmarks(0)
        trace_back(self._state.back_pointers, NONE)
        keep_descendants(self._active_tokens(), self._state.back_pointers, NONE)

    def _cut_before(self, root: int) -> Segment:
        """Make the best path final up to the back-pointer `root`, with which the next segment begins."""
        graph = self._search.graph
        back_pointers = self._state.back_pointers
        entry = back_pointers[root]
        frames, arcs, scores = trace_back(back_pointers, int(entry["previous"]))
        node = graph.offsets.searchsorted(entry["arc"], side="right") - 1
        path = BestPath(frames, arcs, scores, float(entry["score"]), complete=bool(graph.final[node] > -np.inf))
        self._status["tokens"] = keep_descendants(self._active_tokens(), back_pointers, root)
        entry["previous"] = NONE
        return Segment(path, int(entry["frame"]))

    def _active_tokens(self) -> np.ndarray:
        return self._state.tokens[: self._status["tokens"]]

    def _landmarks(self, early_frame: int) -> Landmarks:
        newest = int(self._state.tokens["back_pointer"][0])
        return find_landmarks(self._state.back_pointers, newest, self._search.graph.boundary, early_frame)

    def _age(self, back_pointer: int) -> int:
        """The frames since a back-pointer's arc was taken."""
        return self.frames - int(self._state.back_pointers["frame"][back_pointer])

    def _make_room(self) -> None:
        back_pointers = self._state.back_pointers
        in_use = collect_garbage(self._active_tokens(), back_pointers)
        self._status["back_pointers"] = in_use
        if 2 * in_use > len(back_pointers):
            doubled = np.concatenate([back_pointers, np.empty_like(back_pointers)])
            self._state = self._state._replace(back_pointers=doubled)


def compile_rare_paths(search: BeamSearch) -> None:
    """Have numba compile what only a long stream comes to."""
    search.start().compile_rare_paths()


def viterbi(graph: Graph, scores: np.ndarray) -> BestPath:
    """Forced alignment: the best path with an arc for every frame. It is searched without a beam if need be."""
    for beam in _ALIGNMENT_BEAMS:
        path = BeamSearch(graph, beam, graph.nodes, trace_all=True).best_path(scores)
        if path.complete:
            break
    return path
