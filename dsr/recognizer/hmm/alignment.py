"""Forced alignment of a recording with its text, on a trained server."""

from collections.abc import Sequence

import numpy as np

from dsr.console import log
from dsr.data.normalise import spoken_words
from dsr.errors import DsrError
from dsr.graph.decision_tree import leaves
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import alphabet_of, language_of, pronounce
from dsr.graph.limits import MAX_WORDS
from dsr.graph.numerator import numerator_graph
from dsr.graph.topology import Topology
from dsr.scoring.alignment import AlignedWord
from dsr.scoring.transcript import Word
from dsr.search.beam import viterbi


def pronounced(text: str, lexicon: Lexicon, topology: Topology) -> tuple[list[str], Lexicon]:
    """Give the words that a reader of `text` would say, and a lexicon that has them all."""
    words = spoken_words(text, language_of(lexicon, alphabet_of(lexicon, topology)), lexicon.find)
    if not words:
        raise DsrError("text: it has no words; give what is said in the recording")
    new = pronounce(sorted({word for word in words if not lexicon.find(word)}), lexicon, topology, MAX_WORDS)
    for word, reason in new.impossible.items():
        raise DsrError(f"text: {word!r} cannot be aligned, as {reason}")
    for word, phones in new.guesses().items():
        log.warning("%s is not in the dictionary, and is taken to be pronounced %s", word, phones)
    return words, new.added_to(lexicon)


def align(
    words: Sequence[str],
    lexicon: Lexicon,
    topology: Topology,
    scores: np.ndarray,
    transitions: np.ndarray,
    frame_ms: int,
) -> list[AlignedWord]:
    """Find the best path of the words through log scores (frame, state), under log `transitions` (transition,)."""
    graph = numerator_graph(words, lexicon, topology, long_pauses=True).weighted(transitions)
    path = viterbi(graph, scores)
    if not path.complete:
        raise DsrError("the recording is too short for its text; check that they belong together")
    states, steps = np.divmod(graph.transition[path.arcs], TRANSITION_TYPES)  # a skip steps over two states
    places = np.zeros(topology.states, int)
    for trees in topology.units.values():
        for place, tree in enumerate(trees):
            places[list(leaves(tree))] = place
    ends_unit = places[states] + steps >= topology.settings.states
    names = ["", *topology.units]

    def timed(text: str, start: int, end: int) -> Word:
        return Word(text, start * frame_ms / 1000, end * frame_ms / 1000)

    aligned = []
    for position, start, end in path.words(graph, len(scores)):
        ends = (start + 1 + np.flatnonzero(ends_unit[start:end])).tolist()
        spans = zip([start, *ends], ends, strict=False)
        phones = tuple(timed(names[topology.unit_numbers[states[first]]], first, last) for first, last in spans)
        aligned.append(AlignedWord(words[position], phones[0].start, phones[-1].end, phones))
    return aligned
