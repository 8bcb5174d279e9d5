"""A decoding graph made ready for search, and the words on its paths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsr.graph.grammar import GARBAGE, Grammar
from dsr.graph.graph import BestPath, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import WordGraph
from dsr.recognizer.hmm.options import Decoding
from dsr.scoring.transcript import Transcript, Word
from dsr.search.beam import BeamSearch
from dsr.search.engine import Decoder, Engine
from dsr.search.two_level import TwoLevelSearch

_MIN_ACTIVE = 600  # under rules, where a long list puts all its cost on the first word


@dataclass(frozen=True, eq=False)
class GraphSearch:
    """All streams of a server share one. Each search is built when it is first needed."""

    graph: Graph
    grammar: Grammar
    lexicon: Lexicon
    transitions: np.ndarray
    """Log probabilities (transition,), not yet scaled."""
    decoding: Decoding
    engine: Engine
    frame_ms: int

    @cached_property
    def vocabulary(self) -> list[str]:
        """The graph's words, spelled as in the lexicon."""
        return [self.lexicon.find(word) or word for word in self.grammar.words]

    @cached_property
    def weighted_graph(self) -> Graph:
        return self.graph.weighted(self.decoding.acoustic_scale * self.transitions, self.decoding.insertion_penalty)

    @cached_property
    def builtin(self) -> BeamSearch | TwoLevelSearch:
        """The search that streams use, whatever the engine."""
        if isinstance(self.weighted_graph, WordGraph):
            return TwoLevelSearch(self.weighted_graph)
        graph, decoding = self.weighted_graph, self.decoding
        if not self.grammar.is_rules:
            return BeamSearch(graph, decoding.beam, decoding.max_active)
        # Silence often outscores a faint command, so the search keeps the command and the verifier decides.
        graph = replace(graph, final=np.append(np.float32(-np.inf), graph.final[1:]))
        return BeamSearch(graph, decoding.beam, decoding.max_active, min_active=_MIN_ACTIVE)

    @cached_property
    def batch(self) -> Decoder:
        """The engine's search of whole utterances."""
        if isinstance(self.weighted_graph, WordGraph):
            return TwoLevelSearch(self.weighted_graph)
        return self.engine.decoder(self.weighted_graph, self.decoding.beam, self.decoding.max_active)

    def scaled(self, scores: np.ndarray) -> np.ndarray:
        """What the searches take, from an acoustic scorer's log scores."""
        return self.decoding.acoustic_scale * self.graph.emissions(scores)

    def transcript(self, path: BestPath, end_frame: int) -> Transcript:
        """Return the words of a path that ends before `end_frame`. They are not verified, and so have no tags."""
        return Transcript(
            Word(self.vocabulary[label], start * self.frame_ms / 1000, end * self.frame_ms / 1000)
            for label, start, end in path.words(self.graph, end_frame)
            if self.vocabulary[label] != GARBAGE
        )
