"""Two-level dynamic programming: each band finds its own way through a word, and they meet at its ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from dsr.errors import DsrError
from dsr.graph.graph import NO_PATH, TRANSITION_TYPES, BestPath, Boundary
from dsr.graph.multiband import WordGraph
from dsr.search.beam import Segment
from dsr.search.builtin import as_array
from dsr.search.two_level_kernels import NEVER, UnitArcs, UnitModels, join_units, match_units
from dsr.threads import in_parallel

if TYPE_CHECKING:
    from torch import Tensor

_LOWEST_SCORE = -1e4


class TwoLevelSearch:
    """The decoder of a weighted `WordGraph`. It runs on the CPU under either engine."""

    def __init__(self, graph: WordGraph) -> None:
        self.graph = graph
        unit_of_arc = graph.transition
        self._arc_order = np.argsort(unit_of_arc, kind="stable")
        self._arcs = UnitArcs(
            by_unit=np.searchsorted(unit_of_arc[self._arc_order], np.arange(len(graph.firsts))),
            source=graph.source[self._arc_order],
            target=graph.target[self._arc_order],
            weight=graph.weight[self._arc_order],
            final=graph.final,
        )
        self._models = UnitModels(
            firsts=graph.firsts,
            sources=graph.sources,
            pdf_ids=graph.steps.clip(min=0) // TRANSITION_TYPES,
            costs=(graph.costs / graph.options.bands).clip(min=NEVER),
            best_weights=np.maximum.reduceat(self._arcs.weight, self._arcs.by_unit[:-1]),
        )

    def word_matches(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Level one, on scores (frame, band, pdf): rows of start, end and unit, and the score of each row."""
        options = self.graph.options
        scores = np.ascontiguousarray(scores.clip(min=_LOWEST_SCORE), np.float32)
        return match_units(self._models, scores, min(options.longest_frames, len(scores)), options.garbage or 0)

    def best_path(self, scores: np.ndarray) -> BestPath:
        """The best path for a whole utterance's scores (frame, band, pdf)."""
        if not len(scores):
            return NO_PATH
        rows, row_scores = self.word_matches(scores)
        frames, arcs, path_scores, score = join_units(self._arcs, rows, row_scores, len(scores))
        return BestPath(frames, self._arc_order[arcs], path_scores, score, complete=score > -np.inf)

    def start(self) -> TwoLevelStream:
        return TwoLevelStream(self)

    def __call__(self, utterances: Sequence[Tensor | np.ndarray]) -> list[BestPath]:
        return in_parallel(self.best_path, map(as_array, utterances))

    def lattice(self, scores: Tensor | np.ndarray, lattice_beam: float) -> NoReturn:
        raise DsrError("merge=two_level gives no n-best lists or confidences; use merge=recombination for them")


class TwoLevelStream:
    """The two-level search of one stream, with the methods of `ActiveTokens`.

    It keeps the scores since the last endpoint, and searches them when it is asked for a path.
    """

    def __init__(self, search: TwoLevelSearch) -> None:
        self._search = search
        self._open_scores: list[np.ndarray] = []
        self._sentences: list[BestPath] = []  # those before the open scores
        self._last_detection = 0
        self.frames = 0

    def advance(self, scores: np.ndarray) -> None:
        self._open_scores.extend(scores)
        self.frames += len(scores)

    def best_path(self, finished: bool) -> BestPath:
        parts = [*self._sentences, self._open_path()]
        columns = zip(*((part.frames, part.arcs, part.scores) for part in parts), strict=True)
        frames, arcs, scores = map(np.concatenate, columns)
        return BestPath(frames, arcs, scores, parts[-1].score, parts[-1].complete or not self._open_scores)

    def trailing_silence(self) -> int | None:
        words = self.best_path(finished=True).words(self._search.graph, self.frames)
        return self.frames - words[-1].end if words else None

    def allow_new_sentence(self, cost: float) -> None:
        """End the open sentence if it has words. This search cannot weigh that against going on."""
        path = self._open_path()
        if path.labels(self._search.graph):
            self._sentences.append(path)
            self._open_scores.clear()

    def restart(self) -> None:
        self._sentences.clear()
        self._open_scores.clear()

    def _open_path(self) -> BestPath:
        path = self._search.best_path(np.array(self._open_scores))
        return replace(path, frames=self.frames - len(self._open_scores) + path.frames)

    def finalise_at_endpoint(self, silence_frames: int, longest_frames: int) -> Segment | None:
        """Return all of the best path but its newest unit, at an endpoint. It looks for one once in `silence_frames`.

        The language model then starts anew.
        """
        if self.frames - self._last_detection < silence_frames:
            return None
        self._last_detection = self.frames
        path = self.best_path(finished=True)
        if len(path.arcs) < 2:
            return None

        word_positions = np.flatnonzero(self._search.graph.boundary[path.arcs] == Boundary.WORD)
        after_last_word = word_positions[-1] + 1 if len(word_positions) else 0
        silence_start = np.append(path.frames, self.frames)[after_last_word]
        if self.frames - silence_start < silence_frames and len(self._open_scores) < longest_frames:
            return None
        end_frame = int(path.frames[-1])
        del self._open_scores[: end_frame - self.frames]
        finalised = BestPath(path.frames[:-1], path.arcs[:-1], path.scores[:-1], path.scores[-1], path.complete)
        return Segment(finalised, end_frame)
