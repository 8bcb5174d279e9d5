"""The denominator graph of lattice-free MMI where the decoding graph is too large: a language model of phones."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dsr.graph.cross_word import CrossWordContexts
from dsr.graph.decision_tree import EDGE
from dsr.graph.expand import expand
from dsr.graph.graph import Graph
from dsr.graph.hmm_graph import HmmGraphBuilder
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import SILENCE, Hmm, Topology

_SILENCE_SHARE = 0.1  # of word ends, for `sil` and again for `sp`


class _History(NamedTuple):
    """The phone that has just ended, and the one that must follow; `EDGE` at a word's end and after a silence."""

    last: str
    following: str

    @property
    def is_word_end(self) -> bool:
        return self.following == EDGE


class _Arc(NamedTuple):
    source: _History
    hmm: Hmm
    target: _History


_AFTER_SILENCE = _History(EDGE, EDGE)


def phone_lm_graph(transcripts: Iterable[Sequence[str]], lexicon: Lexicon, topology: Topology) -> Graph:
    """Build an unsmoothed trigram of the transcripts' phones and word ends, which holds every path of their graphs.

    That includes the garbage of unknown words, at the cost that it has there. If only a transcript could take such a
    path, MMI would gain without bound by making all speech sound like it.
    """
    contexts = CrossWordContexts(topology)
    counts: Counter[_Arc] = Counter()
    has_garbage = False
    for words in transcripts:
        _count_arcs(counts, words, lexicon, contexts)
        has_garbage = has_garbage or not all(map(lexicon.variants, words))

    totals = Counter({_AFTER_SILENCE: 0})
    for arc, count in counts.items():
        totals.update({arc.source: count, arc.target: 0})
    word_ends = [history for history in totals if history.is_word_end]

    probabilities = {}
    for arc, count in counts.items():
        speech_share = 1 - 2 * _SILENCE_SHARE if arc.source.is_word_end else 1
        probabilities[arc] = count / totals[arc.source] * speech_share
    for history in word_ends:
        for silence in (SILENCE, topology.short_pause):
            probabilities[_Arc(history, silence, _AFTER_SILENCE)] = _SILENCE_SHARE
    if has_garbage:
        garbage_hmms = [contexts.hmms_of([unit])[0] for unit in topology.units]
        for history in word_ends:
            for hmm in garbage_hmms:
                arc = _Arc(history, hmm, _AFTER_SILENCE)
                probabilities[arc] = probabilities.get(arc, 0) + 1 / (2 * len(garbage_hmms))

    nodes = {history: node for node, history in enumerate(totals)}
    builder = HmmGraphBuilder(len(nodes))
    for arc, probability in probabilities.items():
        builder.add_arc(nodes[arc.source], nodes[arc.target], arc.hmm, math.log(probability))
    graph = builder.finish({nodes[history]: 0.0 for history in word_ends})
    return expand(contexts.resolved(graph), topology.skips)


def _count_arcs(counts: Counter[_Arc], words: Sequence[str], lexicon: Lexicon, contexts: CrossWordContexts) -> None:
    """Add the arcs of one transcript, with every pronunciation, and with and without silence before each word."""
    entries = [_AFTER_SILENCE]
    for word in words:
        pronunciations = lexicon.variants(word)
        for phones in pronunciations:
            sources = entries
            for hmm, phone, following in zip(contexts.hmms_of(phones), phones, [*phones[1:], EDGE], strict=True):
                target = _History(phone, following)
                counts.update(_Arc(source, hmm, target) for source in sources)
                sources = [target]
        entries = sorted({_AFTER_SILENCE, *(_History(phones[-1], EDGE) for phones in pronunciations)})
