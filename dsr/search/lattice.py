"""Word lattices: n-best lists, confidences, and rescoring with another language model."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from dsr.errors import DsrError
from dsr.graph.grammar import Grammar
from dsr.graph.graph import SILENCE_COST, Boundary, Graph
from dsr.scoring.transcript import Transcript, Word

_NO_WORD = -1


class FrameLattice(NamedTuple):
    """What k2 finds: arcs (arc,) in topological order, one a frame, and last the arcs into the final node."""

    source: np.ndarray
    target: np.ndarray
    graph_arc: np.ndarray  # -1 on the arcs into the final node
    score: np.ndarray


class Edge(NamedTuple):
    source: int
    target: int
    word: str | None  # None for a pause, and for the step into the last node
    acoustic: float  # all but the language model: scaled HMM scores, and the costs of words and pauses
    language: float

    @property
    def score(self) -> float:
        return self.acoustic + self.language


@dataclass(frozen=True)
class Lattice:
    """Nodes are in topological order from the start to the one end, and edges in the order of their sources.

    Determinisation moves language model scores between neighbouring words, so only their sum along a path is exact.
    """

    times: list[float]
    edges: list[Edge]

    @classmethod
    def from_frames(cls, lattice: FrameLattice, graph: Graph, words: Sequence[str], frame_ms: int) -> "Lattice":
        """Keep the nodes at which a word or a pause begins, and between two of them the best path of each word."""
        if not len(lattice.source):
            return cls([0.0, 0.0], [Edge(0, 1, None, 0.0, 0.0)])
        ending, boundary = lattice.graph_arc < 0, graph.boundary[lattice.graph_arc]
        language = graph.weight[lattice.graph_arc] + SILENCE_COST * (boundary == Boundary.SILENCE)
        language = np.where(ending, lattice.score, language)
        label = np.where(ending, _NO_WORD, graph.word[lattice.graph_arc])
        kept = np.unique([0, *lattice.source[ending | (boundary != Boundary.NONE)], lattice.target.max()])
        nodes = {old: new for new, old in enumerate(kept.tolist())}

        frames = {0: 0}
        arrivals: dict[int, dict[tuple[int, int], tuple[float, float]]] = defaultdict(dict)  # by origin and word
        columns = lattice.source, lattice.target, label, lattice.score, language, ending
        for source, target, word, score, weight, ends in zip(*(column.tolist() for column in columns), strict=True):
            frames[target] = frames[source] + (not ends)
            paths = {(source, _NO_WORD): (0.0, 0.0)} if source in nodes else arrivals[source]
            for (origin, so_far), (total, weights) in paths.items():
                key = origin, max(word, so_far)
                if total + score > arrivals[target].get(key, (-math.inf,))[0]:
                    arrivals[target][key] = total + score, weights + weight
        edges = [
            Edge(nodes[origin], new, None if word == _NO_WORD else words[word], total - weights, weights)
            for old, new in nodes.items()
            for (origin, word), (total, weights) in arrivals[old].items()
        ]
        return cls([frames[old] * frame_ms / 1000 for old in nodes], sorted(edges, key=lambda edge: edge[:2]))

    def best(self) -> Transcript:
        """The best path's words, with confidences."""
        return self.nbest(1)[0][0]

    def nbest(self, n: int) -> list[tuple[Transcript, float]]:
        """The `n` best different word sequences with their scores, best first, by A* with an exact heuristic."""
        remaining, leaving, posteriors = self._backward(max), self._leaving(), self._posteriors()
        arrivals = count()
        queue: list[tuple[float, int, float, int, tuple[Edge, ...]]] = [(-remaining[0], 0, 0.0, 0, ())]
        seen, found = set(), list[tuple[Transcript, float]]()
        while queue and len(found) < n:
            *_, score, node, path = heapq.heappop(queue)
            if (key := (node, *(edge.word for edge in path))) in seen:
                continue
            seen.add(key)
            if node == len(self.times) - 1:
                found.append((Transcript(self._word(edge, posteriors) for edge in path), score))
            for edge in leaving[node]:
                longer = path if edge.word is None else (*path, edge)
                total = score + edge.score
                heapq.heappush(queue, (-total - remaining[edge.target], -next(arrivals), total, edge.target, longer))
        return found

    def rescored(self, grammar: Grammar) -> "Lattice":
        """With the language model scores of `grammar`. A node is split for each history that it tells apart."""
        index = {word.casefold(): number for number, word in enumerate(grammar.words)}
        last = len(self.times) - 1
        histories: dict[int, set[int]] = defaultdict(set, {0: {0}})
        edges = []
        for edge in self.edges:
            for history in histories[edge.source]:
                if edge.word is not None:
                    following, weight = grammar.step(history, index.get(edge.word.casefold(), index.get("<unk>", -2)))
                else:
                    following, weight = (0, grammar.end(history)) if edge.target == last else (history, 0.0)
                if weight > -math.inf:
                    histories[edge.target].add(following)
                    edges.append(((edge.source, history), (edge.target, following), edge._replace(language=weight)))
        if not histories[last]:
            raise DsrError("the second language model allows no path of the lattice; give one that has its words")
        nodes = {node: new for new, node in enumerate(sorted((n, h) for n, known in histories.items() for h in known))}
        renumbered = [edge._replace(source=nodes[source], target=nodes[target]) for source, target, edge in edges]
        lattice = Lattice([self.times[node] for node, _ in nodes], sorted(renumbered, key=lambda edge: edge[:2]))
        remaining = lattice._backward(max)
        return Lattice(lattice.times, [edge for edge in lattice.edges if remaining[edge.target] > -math.inf])

    def to_slf(self) -> str:
        """HTK's standard lattice format. `a` holds all scores but the language model's, already scaled."""
        lines = ["VERSION=1.0", f"N={len(self.times)} L={len(self.edges)}"]
        lines += [f"I={node} t={time:.2f}" for node, time in enumerate(self.times)]
        for number, edge in enumerate(self.edges):
            word = "!NULL" if edge.word is None else edge.word.replace("\\", "\\\\")
            word = "\\" + word if word[0] in "'\"" else word
            lines.append(
                f"J={number} S={edge.source} E={edge.target} W={word} a={edge.acoustic:.3f} l={edge.language:.3f}"
            )
        return "\n".join(lines) + "\n"

    def _leaving(self) -> dict[int, list[Edge]]:
        leaving = defaultdict(list)
        for edge in self.edges:
            leaving[edge.source].append(edge)
        return leaving

    def _backward(self, combine: Callable[[float, float], float]) -> list[float]:
        scores = [-math.inf] * (len(self.times) - 1) + [0.0]
        for edge in reversed(self.edges):
            scores[edge.source] = combine(scores[edge.source], edge.score + scores[edge.target])
        return scores

    def _posteriors(self) -> dict[str | None, list[tuple[float, float, float]]]:
        """For each word, the start, end and posterior probability of its edges."""
        forward, backward = [0.0] + [-math.inf] * (len(self.times) - 1), self._backward(np.logaddexp)
        posteriors = defaultdict(list)
        for edge in self.edges:
            forward[edge.target] = np.logaddexp(forward[edge.target], forward[edge.source] + edge.score)
            posterior = math.exp(forward[edge.source] + edge.score + backward[edge.target] - backward[0])
            posteriors[edge.word].append((self.times[edge.source], self.times[edge.target], posterior))
        return posteriors

    def _word(self, edge: Edge, posteriors: dict[str | None, list[tuple[float, float, float]]]) -> Word:
        """Its confidence is the probability that the same word is being spoken at its middle."""
        start, end = self.times[edge.source], self.times[edge.target]
        middle = (start + end) / 2
        confidence = sum(posterior for first, last, posterior in posteriors[edge.word] if first <= middle < last)
        return Word(str(edge.word), start, end, min(1.0, confidence))
