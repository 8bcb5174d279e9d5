"""The decoding graph: H o rmeps(min(det(L o G)))."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import kaldifst
import numpy as np

from dsr.graph.expand import HmmArcs, expand
from dsr.graph.grammar import BACKOFF, Grammar
from dsr.graph.graph import SILENCE_COST, Boundary, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.topology import SILENCE, Hmm, Topology

_BACKOFF_LABEL = 1  # on both tapes; words and symbols start after it
_FIRST_LABEL = 2


class _Symbol(NamedTuple):
    """An input symbol of L. Its marks make the lexicon a prefix code without the usual extra epsilon arcs."""

    hmm: Hmm
    boundary: Boundary
    homophone: int  # 0 inside a word; on a word's last HMM, its rank among the words that sound the same


def decoding_graph(grammar: Grammar, lexicon: Lexicon, topology: Topology) -> Graph:
    """Word labels index `grammar.words`. Any number of `sil` and `sp` may stand between words."""
    return expand(*hmm_graph(grammar, lexicon, topology), topology.skips)


def hmm_graph(
    grammar: Grammar, lexicon: Lexicon, topology: Topology, whole_words: bool = False
) -> tuple[HmmArcs, np.ndarray, list[Hmm]]:
    """The arcs, each node's final weight, and the HMMs. With `whole_words`, a pronunciation is one long HMM."""
    lexicon_fst, symbols = _lexicon_fst(grammar.words, lexicon, topology, whole_words)
    fst = kaldifst.compose(lexicon_fst, _grammar_fst(grammar))
    kaldifst.determinize_star(fst)
    kaldifst.minimize_encoded(fst)

    # Back-off arcs had a label so that determinisation kept them. Dense intersection has no epsilons, so they go now.
    fst = kaldifst.compile(re.sub(rf"(?m)^(\d+ \d+) {_BACKOFF_LABEL} ", r"\1 0 ", _text(fst)))
    kaldifst.rmepsilon(fst)

    lines = _text(fst).splitlines()
    ends, arcs = (np.loadtxt([line for line in lines if line.count(" ") == gaps], ndmin=2).T for gaps in (1, 4))
    final = np.full(fst.num_states, -np.inf)
    final[ends[0].astype(int)] = -ends[1]
    source, target, symbol, word = arcs[:4].astype(np.int32)
    hmms = {hmm: number for number, hmm in enumerate(dict.fromkeys(entry.hmm for entry in symbols))}
    hmm, boundary = np.array([(hmms[entry.hmm], entry.boundary) for entry in symbols])[symbol - _FIRST_LABEL].T
    word = np.where(word > 0, word - _FIRST_LABEL, -1)
    return HmmArcs(source, target, hmm, word, boundary, -arcs[4]), final, list(hmms)


def _lexicon_fst(
    words: list[str], lexicon: Lexicon, topology: Topology, whole_words: bool
) -> tuple[Any, list[_Symbol]]:
    symbols: dict[_Symbol, int] = {}

    def label(hmm: Hmm, boundary: Boundary, homophone: int = 0) -> int:
        return symbols.setdefault(_Symbol(hmm, boundary, homophone), _FIRST_LABEL + len(symbols))

    rows: list[tuple[float, ...]] = [(0, 0, _BACKOFF_LABEL, _BACKOFF_LABEL, 0)]
    rows += [(0, 0, label(pause, Boundary.SILENCE), 0, SILENCE_COST) for pause in (SILENCE, topology.short_pause)]
    homophones: Counter[tuple[Hmm, ...]] = Counter()
    for output, word in enumerate(words, _FIRST_LABEL):
        for units in map(topology.hmms_of, lexicon.variants(word)):
            spelling = (sum(units, ()),) if whole_words else units
            homophones[spelling] += 1
            source = 0
            for position, hmm in enumerate(spelling):
                first, last = position == 0, position == len(spelling) - 1
                symbol = label(hmm, Boundary.WORD if first else Boundary.NONE, homophones[spelling] if last else 0)
                target = 0 if last else len(rows)
                rows.append((source, target, symbol, output if first else 0, 0))
                source = target
    fst = _compile([*rows, (0,)])
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst, list(symbols)


def _grammar_fst(grammar: Grammar) -> Any:
    backs_off = grammar.word == BACKOFF
    label = np.where(backs_off, _BACKOFF_LABEL, grammar.word + _FIRST_LABEL)
    columns = grammar.source, grammar.target, label, np.where(backs_off, 0, label), -grammar.weight
    ends = [(node, -weight) for node, weight in enumerate(grammar.final.tolist()) if weight > -math.inf]
    fst = _compile([*zip(*(column.tolist() for column in columns), strict=True), *ends])
    kaldifst.arcsort(fst, sort_type="ilabel")
    return fst


def _text(fst: Any) -> str:
    """A line for each arc, `source target input output cost`, and for each final node, `node cost`."""
    return fst.to_str(show_weight_one=True, fst_field_separator=" ")


def _compile(rows: Iterable[Iterable[object]]) -> Any:
    """OpenFst's text format. The first row's source is the start, and becomes node 0."""
    return kaldifst.compile("\n".join(" ".join(map(str, row)) for row in rows))
