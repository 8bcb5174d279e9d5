"""The decoding graph, H o L o G: the plain one, or one for several bands."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsr.graph.acceptor import Acceptor
from dsr.graph.cross_word import CrossWordContexts
from dsr.graph.expand import expand
from dsr.graph.grammar import GARBAGE, Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.limits import GrammarLimits
from dsr.graph.multiband_compile import product_graph, word_graph
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.prefix_trees import prefix_tree_graph
from dsr.graph.topology import SILENCE, Hmm, Topology

_HOMOPHONE_COST = 0.01  # nats: more than rounding errors, and less than any real preference


def decoding_graph(
    grammar: Grammar,
    lexicon: Lexicon,
    topology: Topology,
    multiband: MultibandOptions | None = None,
    limits: GrammarLimits | None = None,
) -> Graph:
    """The graph whose word labels index `grammar.words`. Any number of `sil` and `sp` may stand between words.

    An n-gram model is determinised and minimised with kaldifst. Rules, and anything that must keep within `limits`,
    become prefix trees, whose size is known as they grow. The graph of rules also accepts silence alone.
    """
    contexts = CrossWordContexts(topology)
    word_hmms = [[contexts.hmms_of(units) for units in lexicon.variants(word)] for word in grammar.words]
    if GARBAGE in grammar.words:
        word_hmms[grammar.words.index(GARBAGE)] = [contexts.hmms_of([unit]) for unit in topology.units]
        grammar = _with_garbage_loops(grammar)
    if multiband:
        multiband.require_tractable(grammar, lexicon, topology)
        word_hmms = [[(_joined(hmms),) for hmms in pronunciations] for pronunciations in word_hmms]
    silences = (SILENCE, topology.short_pause)

    if grammar.is_rules:  # or silence and noise would be forced into a sentence
        grammar = replace(grammar, final=np.append(np.float32(0), grammar.final[1:]))
    else:
        grammar = _with_homophones_in_order(grammar, word_hmms)
    if limits or grammar.is_rules:
        max_arcs = (limits or GrammarLimits()).graph_arcs
        hmm_graph = contexts.resolved(prefix_tree_graph(grammar, word_hmms, silences, max_arcs), max_arcs)
    else:
        from dsr.graph.ngram.composition import composed_graph  # here, since a thin server has no kaldifst

        hmm_graph = contexts.resolved(composed_graph(grammar, word_hmms, silences))

    if multiband is None:
        return expand(hmm_graph, topology.skips)
    if multiband.asynchrony is None:
        return word_graph(hmm_graph, topology, multiband)
    return product_graph(hmm_graph, topology, multiband)


def _with_homophones_in_order(grammar: Grammar, word_hmms: Sequence[Sequence[tuple[Hmm, ...]]]) -> Grammar:
    """Let the first of equally likely homophones win. Rounding would choose otherwise, and anew for each model."""
    words_of_sound = Counter(hmms for pronunciations in word_hmms for hmms in set(pronunciations))
    homophones = [word for word, sounds in enumerate(word_hmms) if any(words_of_sound[hmms] > 1 for hmms in sounds)]
    arcs = np.flatnonzero(np.isin(grammar.word, homophones))
    weight = grammar.weight.copy()
    seen: Counter[object] = Counter()
    for arc in arcs[grammar.word[arcs].argsort(kind="stable")]:
        ties = {(grammar.source[arc], weight[arc], hmms) for hmms in word_hmms[grammar.word[arc]]}
        weight[arc] -= _HOMOPHONE_COST * max(seen[tie] for tie in ties)
        seen.update(ties)
    return replace(grammar, weight=weight)


def _with_garbage_loops(grammar: Grammar) -> Grammar:
    """Let each arc of `GARBAGE` repeat, so that it can stand for one phone at a time."""
    garbage = grammar.words.index(GARBAGE)
    arcs = []
    loops: dict[int, int] = {}  # by the node that each leads to
    for source, target, word, weight in grammar.arcs():
        if word == garbage:
            loop = loops.setdefault(target, len(grammar.final) + len(loops))
            arcs.append((source, loop, word, weight))
        arcs.append((source, target, word, weight))
    for target, loop in loops.items():
        arcs += [(loop, loop, garbage, 0.0), (loop, target, garbage, 0.0)]
    final = [*grammar.final, *[-np.inf] * len(loops)]
    return replace(grammar, **vars(Acceptor.from_arcs(grammar.words, arcs, final)))


def _joined(hmms: tuple[Hmm, ...]) -> Hmm:
    """A pronunciation as one long HMM, since bands meet only at its ends."""
    return tuple(state for hmm in hmms for state in hmm)
