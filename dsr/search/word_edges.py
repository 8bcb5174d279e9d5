"""Reduces a state-level lattice to the edges of a word lattice."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr.graph.graph import NO_WORD, SILENCE_COST, Boundary, Graph
from dsr.search.frame_lattice import FINAL_ARC, FrameLattice


class Edge(NamedTuple):
    source: int
    target: int
    word: str | None  # None for a silence, and for the step into the last node
    acoustic: float  # all but the language model: scaled HMM scores, and the costs of words and silences
    language: float

    @property
    def score(self) -> float:
        return self.acoustic + self.language


def word_edges(lattice: FrameLattice, graph: Graph, words: Sequence[str]) -> tuple[list[int], list[Edge]]:
    """The frame of each node at which a word or silence begins, and between two such the best path of each word.

    `graph` is the one without transitions and penalties, whose weights are the language model's.
    """
    is_final = lattice.graph_arc == FINAL_ARC
    boundary = graph.boundary[lattice.graph_arc]
    language = graph.weight[lattice.graph_arc] + np.where(boundary == Boundary.SILENCE, SILENCE_COST, 0.0)
    language = np.where(is_final, lattice.score, language)
    label = np.where(is_final, NO_WORD, graph.word[lattice.graph_arc])
    kept = np.unique([0, *lattice.source[is_final | (boundary != Boundary.NONE)], lattice.target.max()])
    new_numbers = {node: number for number, node in enumerate(kept.tolist())}

    # For each node, the best path from each kept node with each label: its score, and the language model's part.
    arrivals: dict[int, dict[tuple[int, int], tuple[float, float]]] = defaultdict(dict)
    frames = {0: 0}
    columns = (lattice.source, lattice.target, label, lattice.score, language, is_final)
    for source, target, word, score, weight, ends in zip(*(column.tolist() for column in columns), strict=True):
        frames[target] = frames[source] if ends else frames[source] + 1
        paths = {(source, NO_WORD): (0.0, 0.0)} if source in new_numbers else arrivals[source]
        for (origin, word_so_far), (path_score, path_weight) in paths.items():
            key = (origin, word_so_far if word == NO_WORD else word)
            best_score, _ = arrivals[target].get(key, (-math.inf, 0.0))
            if path_score + score > best_score:
                arrivals[target][key] = (path_score + score, path_weight + weight)

    edges = []
    for node, number in new_numbers.items():
        for (origin, word), (score, weight) in arrivals[node].items():
            text = None if word == NO_WORD else words[word]
            edges.append(Edge(new_numbers[origin], number, text, score - weight, weight))
    return [frames[node] for node in new_numbers], edges
