"""The graph of one transcript, for training and forced alignment."""

import math
from collections.abc import Sequence
from itertools import count, pairwise

import numpy as np

from dsr.graph.expand import HmmArcs, expand
from dsr.graph.graph import Boundary, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import SILENCE, Hmm, Topology

_HALF = math.log(0.5)


def numerator_graph(words: Sequence[str], lexicon: Lexicon, topology: Topology, flat_start: bool = False) -> Graph:
    """Optional `sil` at both ends, optional `sp` between words, and every pronunciation of each word.

    A word that the lexicon lacks is garbage: any sequence of units. Word labels are positions in `words`.
    `flat_start` demands both silences and allows no `sp`, so that untrained models find out what silence is.
    """
    hmms: dict[Hmm, int] = {}
    arcs: list[tuple[int, int, int, int, Boundary, float]] = []
    nodes = count(1)

    def add(source: int, target: int, hmm: Hmm, weight: float, boundary: Boundary, word: int = -1) -> None:
        arcs.append((source, target, hmms.setdefault(hmm, len(hmms)), word, boundary, weight))

    def after_pause(node: int, pause: Hmm) -> dict[int, float]:
        """The nodes that the transcript may go on from, with the log probability of each."""
        if flat_start and pause != SILENCE:
            return {node: 0.0}
        paused = next(nodes)
        add(node, paused, pause, 0.0 if flat_start else _HALF, Boundary.SILENCE)
        return {paused: 0.0} if flat_start else {paused: 0.0, node: _HALF}

    entries = after_pause(0, SILENCE)
    for position, word in enumerate(words):
        end, known = next(nodes), lexicon.find(word)
        variants = lexicon.pronunciations[known] if known else tuple((unit,) for unit in topology.units)
        share = -math.log(len(variants))
        for first, *others in map(topology.hmms_of, variants):
            path = [*(next(nodes) for _ in others), end]
            for entry, weight in entries.items():
                add(entry, path[0], first, weight + share, Boundary.WORD, position)
            for (source, target), hmm in zip(pairwise(path), others, strict=True):
                add(source, target, hmm, 0.0, Boundary.NONE)
            if not known:
                add(end, end, first, share + _HALF, Boundary.WORD)
        entries = after_pause(end, SILENCE if position == len(words) - 1 else topology.short_pause)

    final = np.full(next(nodes), -np.inf)
    final[list(entries)] = list(entries.values())
    return expand(HmmArcs(*map(np.array, zip(*arcs, strict=True))), final, list(hmms), topology.skips)


def fewest_frames(words: Sequence[str], lexicon: Lexicon, topology: Topology) -> int:
    """The length of the shortest path with any frames through the transcript's graph."""
    spellings = [lexicon.find(word) for word in words]
    units = sum(min(map(len, lexicon.pronunciations[known])) if known else 1 for known in spellings)
    return units * topology.shortest_unit or len(SILENCE) - 1  # `sil` can skip its middle state
