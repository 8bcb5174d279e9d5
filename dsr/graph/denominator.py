"""What competes with the transcript in lattice-free MMI when the decoding graph is too large: a model of phones."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from dsr.graph.decision_tree import EDGE
from dsr.graph.expand import HmmArcs, expand
from dsr.graph.graph import Boundary, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import SILENCE, Hmm, Topology

History = tuple[str, str]
"""The phone that has just ended, and the one that must follow; `EDGE` at a word's end and in a pause."""

_PAUSE: History = (EDGE, EDGE)
_PAUSE_SHARE = 0.1  # of word ends, for `sil` and again for `sp`


def phone_lm_graph(transcripts: Iterable[Sequence[str]], lexicon: Lexicon, topology: Topology) -> Graph:
    """An unsmoothed trigram over the transcripts' phones and word ends. It holds every path of their graphs.

    That includes the garbage of unknown words, at the cost that it has there. If only a transcript could take such a
    path, MMI would gain without bound by making all speech sound like it.
    """
    counts: Counter[tuple[History, Hmm, History]] = Counter()
    has_garbage = False
    for words in transcripts:
        ends = {_PAUSE}
        for word in words:
            variants = lexicon.variants(word)
            has_garbage |= not variants
            for phones in variants:
                sources = ends | {_PAUSE}
                for hmm, target in zip(
                    topology.hmms_of(phones), zip(phones, [*phones[1:], EDGE], strict=True), strict=True
                ):
                    counts.update((source, hmm, target) for source in sorted(sources))
                    sources = {target}
            ends = {(phones[-1], EDGE) for phones in variants}

    totals: Counter[History] = Counter({_PAUSE: 0})
    for (source, _, target), count in counts.items():
        totals.update({source: count, target: 0})
    shares = {
        arc: count / totals[arc[0]] * (1 - 2 * _PAUSE_SHARE * (arc[0][1] == EDGE)) for arc, count in counts.items()
    }
    word_ends = [history for history in totals if history[1] == EDGE]
    shares |= {(end, pause, _PAUSE): _PAUSE_SHARE for end in word_ends for pause in (SILENCE, topology.short_pause)}
    if has_garbage:
        units = [topology.hmms_of([unit])[0] for unit in topology.units]
        for arc in ((end, hmm, _PAUSE) for end in word_ends for hmm in units):
            shares[arc] = shares.get(arc, 0) + 1 / (2 * len(units))

    nodes = {history: node for node, history in enumerate(totals)}
    hmms = {hmm: number for number, hmm in enumerate(dict.fromkeys(hmm for _, hmm, _ in shares))}
    arcs = [
        (nodes[source], nodes[target], hmms[hmm], -1, Boundary.NONE, math.log(share))
        for (source, hmm, target), share in shares.items()
    ]
    final = np.array([0.0 if history[1] == EDGE else -np.inf for history in nodes])
    return expand(HmmArcs(*map(np.array, zip(*arcs, strict=True))), final, list(hmms), topology.skips)
