"""The numerator graph: the paths of one transcript, for training and forced alignment."""

import math
from collections.abc import Sequence
from itertools import pairwise

from dsr.graph.cross_word import CrossWordContexts
from dsr.graph.expand import expand
from dsr.graph.graph import Boundary, Graph
from dsr.graph.hmm_graph import HmmGraphBuilder
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import SILENCE, Hmm, Topology

_LOG_HALF = math.log(0.5)
_SHORTEST_SILENCE = len(SILENCE) - 1  # `sil` can skip its middle state


def numerator_graph(
    words: Sequence[str], lexicon: Lexicon, topology: Topology, flat_start: bool = False, long_pauses: bool = False
) -> Graph:
    """Optional `sil` at both ends, optional `sp` between words, and every pronunciation of each word.

    A word that the lexicon lacks is garbage: any sequence of units. Word labels are positions in `words`.
    `flat_start` demands both silences and allows no `sp`, so that untrained models find out what silence is.
    `long_pauses` also allows `sil` between words, as a decoding graph does.
    """
    contexts = CrossWordContexts(topology)
    builder = HmmGraphBuilder()
    entries = _add_silence(builder, 0, SILENCE, flat_start)
    for position, word in enumerate(words):
        word_end = builder.add_node()
        pronunciations = lexicon.variants(word)
        is_garbage = not pronunciations
        if is_garbage:
            pronunciations = tuple((unit,) for unit in topology.units)
        log_share = -math.log(len(pronunciations))

        for pronunciation in pronunciations:
            first_hmm, *later_hmms = contexts.hmms_of(pronunciation)
            nodes = [*(builder.add_node() for _ in later_hmms), word_end]
            for entry, weight in entries.items():
                builder.add_arc(entry, nodes[0], first_hmm, weight + log_share, Boundary.WORD, position)
            for (source, target), hmm in zip(pairwise(nodes), later_hmms, strict=True):
                builder.add_arc(source, target, hmm)
            if is_garbage:
                builder.add_arc(word_end, word_end, first_hmm, log_share + _LOG_HALF, Boundary.WORD)

        silence = SILENCE if position == len(words) - 1 else topology.short_pause
        entries = _add_silence(builder, word_end, silence, flat_start)
        if long_pauses and silence != SILENCE:
            entries |= _add_silence(builder, word_end, SILENCE, flat_start)
    return expand(contexts.resolved(builder.finish(entries)), topology.skips)


def _add_silence(builder: HmmGraphBuilder, node: int, silence: Hmm, flat_start: bool) -> dict[int, float]:
    """Let a silence follow `node`. Returns the nodes that the transcript goes on from, with their log probabilities."""
    if flat_start and silence != SILENCE:
        return {node: 0.0}
    after = builder.add_node()
    if flat_start:
        builder.add_arc(node, after, silence, 0.0, Boundary.SILENCE)
        return {after: 0.0}
    builder.add_arc(node, after, silence, _LOG_HALF, Boundary.SILENCE)
    return {after: 0.0, node: _LOG_HALF}


def fewest_frames(words: Sequence[str], lexicon: Lexicon, topology: Topology) -> int:
    """Find the length of the shortest path with any frames through the transcript's graph."""
    if not words:
        return _SHORTEST_SILENCE
    units = sum(min(map(len, lexicon.variants(word)), default=1) for word in words)
    return units * topology.shortest_unit
