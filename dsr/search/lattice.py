"""Word lattices: N-best lists, word posteriors, and rescoring with another language model."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from dsr.errors import DsrError
from dsr.graph.acceptor import Acceptor
from dsr.graph.graph import NO_WORD, SILENCE_COST, Boundary, Graph
from dsr.scoring.transcript import Transcript, Word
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


class _Hypothesis(NamedTuple):
    """A partial path of the A* search. The first two fields order the queue."""

    estimated_cost: float
    tie_breaker: int
    score: float
    node: int
    word_edges: tuple[Edge, ...]


@dataclass(frozen=True)
class Lattice:
    """A word lattice. Nodes are in topological order from the one start to the one end, and edges by their sources.

    Determinisation moves language model scores between neighbouring words, so only their sum along a path is exact.
    """

    times: list[float]
    """Each node's, in seconds."""
    edges: list[Edge]

    @classmethod
    def from_frames(cls, lattice: FrameLattice, graph: Graph, words: Sequence[str], frame_ms: int) -> "Lattice":
        """From an engine's lattice in `graph`, whose labels index `words`."""
        if not len(lattice.source):
            return cls([0.0, 0.0], [Edge(0, 1, None, 0.0, 0.0)])
        frames, edges = word_edges(lattice, graph, words)
        return _connected([frame * frame_ms / 1000 for frame in frames], edges)

    def best(self) -> Transcript:
        """Return the best path's words, each with its posterior probability."""
        transcript, _ = self.nbest(1)[0]
        return transcript

    def nbest(self, n: int) -> list[tuple[Transcript, float]]:
        """Find the best different word sequences, by A* with an exact heuristic.

        Args:
            n: How many, at most.

        Returns:
            Each one's transcript and score, best first.
        """
        best_to_end = self._backward_scores(max)
        leaving = defaultdict(list)
        for edge in self.edges:
            leaving[edge.source].append(edge)

        newest_first = count(0, -1)
        queue = [_Hypothesis(-best_to_end[0], 0, 0.0, 0, ())]
        expanded = set()
        found: list[tuple[Transcript, float]] = []
        while queue and len(found) < n:
            path = heapq.heappop(queue)
            key = (path.node, *(edge.word for edge in path.word_edges))
            if key in expanded:
                continue
            expanded.add(key)
            if path.node == self._end:
                found.append((Transcript(map(self._word, path.word_edges)), path.score))
            for edge in leaving[path.node]:
                score = path.score + edge.score
                edges = path.word_edges if edge.word is None else (*path.word_edges, edge)
                cost = -score - best_to_end[edge.target]
                heapq.heappush(queue, _Hypothesis(cost, next(newest_first), score, edge.target, edges))
        return found

    def rescored(self, grammar: Acceptor) -> "Lattice":
        """The lattice with the language model scores of `grammar`. A node is split for each history that it has."""
        word_numbers = {word.casefold(): number for number, word in enumerate(grammar.words)}

        def successors(history: int, edge: Edge) -> list[tuple[int, float]]:
            if edge.word is None:
                return [(0, grammar.end(history))] if edge.target == self._end else [(history, 0.0)]
            number = word_numbers.get(edge.word.casefold(), word_numbers.get("<unk>"))
            return [] if number is None else grammar.successors(history, number)

        histories: dict[int, set[int]] = defaultdict(set, {0: {0}})
        split_edges = []
        for edge in self.edges:
            for history in histories[edge.source]:
                for following, weight in successors(history, edge):
                    if weight > -math.inf:
                        histories[edge.target].add(following)
                        split_edges.append(((edge.source, history), (edge.target, following), edge, weight))
        if not histories[self._end]:
            raise DsrError("the second language model allows no path of the lattice; give one that has its words")

        split_nodes = sorted((node, history) for node in histories for history in histories[node])
        numbers = {pair: number for number, pair in enumerate(split_nodes)}
        edges = (
            Edge(numbers[source], numbers[target], edge.word, edge.acoustic, weight)
            for source, target, edge, weight in split_edges
        )
        return _connected([self.times[node] for node, _ in split_nodes], edges)

    def to_slf(self) -> str:
        """The lattice in HTK's standard lattice format. `a` holds all scores but the language model's, scaled."""
        lines = ["VERSION=1.0", f"N={len(self.times)} L={len(self.edges)}"]
        lines += [f"I={node} t={time:.2f}" for node, time in enumerate(self.times)]
        for number, edge in enumerate(self.edges):
            word = "!NULL" if edge.word is None else _escaped_for_htk(edge.word)
            scores = f"a={edge.acoustic:.3f} l={edge.language:.3f}"
            lines.append(f"J={number} S={edge.source} E={edge.target} W={word} {scores}")
        return "\n".join(lines) + "\n"

    @property
    def _end(self) -> int:
        return len(self.times) - 1

    def _backward_scores(self, combine: Callable[[float, float], float]) -> list[float]:
        """Each node's score to the end, of its best path or summed over all as `combine` has it."""
        scores = [-math.inf] * len(self.times)
        scores[self._end] = 0.0
        for edge in reversed(self.edges):
            scores[edge.source] = combine(scores[edge.source], edge.score + scores[edge.target])
        return scores

    @cached_property
    def _posteriors(self) -> dict[str | None, list[tuple[float, float, float]]]:
        """For each word, the start, end and posterior probability of its edges."""
        backward = self._backward_scores(np.logaddexp)
        forward = [-math.inf] * len(self.times)
        forward[0] = 0.0
        posteriors = defaultdict(list)
        for edge in self.edges:
            arriving = forward[edge.source] + edge.score
            forward[edge.target] = np.logaddexp(forward[edge.target], arriving)
            posterior = math.exp(arriving + backward[edge.target] - backward[0])
            posteriors[edge.word].append((self.times[edge.source], self.times[edge.target], posterior))
        return posteriors

    def _word(self, edge: Edge) -> Word:
        """An edge's word. Its confidence is the probability that the same word is being spoken at its middle."""
        start = self.times[edge.source]
        end = self.times[edge.target]
        middle = (start + end) / 2
        confidence = sum(posterior for first, last, posterior in self._posteriors[edge.word] if first <= middle < last)
        return Word(str(edge.word), start, end, min(1.0, confidence))


def _connected(times: list[float], edges: Iterable[Edge]) -> Lattice:
    """The lattice of the nodes that lead to the last one. All can be reached, and are in topological order."""
    leading_to_end = {len(times) - 1}
    edges = sorted(edges, key=lambda edge: (edge.source, edge.target))
    for edge in reversed(edges):
        if edge.target in leading_to_end:
            leading_to_end.add(edge.source)
    kept_edges = [edge for edge in edges if edge.target in leading_to_end]
    numbers = {node: number for number, node in enumerate(sorted(leading_to_end))}
    renumbered = [edge._replace(source=numbers[edge.source], target=numbers[edge.target]) for edge in kept_edges]
    return Lattice([times[node] for node in numbers], renumbered)


def _escaped_for_htk(word: str) -> str:
    word = word.replace("\\", "\\\\")
    return "\\" + word if word[0] in "'\"" else word
