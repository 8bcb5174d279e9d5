"""Composes the lexicon with an n-gram model, as rmeps(min(det(L o G))), with kaldifst."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import kaldifst
import numpy as np

from dsr.graph.acceptor import BACKOFF, Acceptor
from dsr.graph.graph import NO_WORD, SILENCE_COST, Boundary
from dsr.graph.hmm_graph import HmmArcs, HmmGraph
from dsr.graph.topology import Hmm

_ARC_FIELDS = 5
_EPSILON = 0
_BACKOFF_LABEL = 1  # on both tapes; words and symbols start after it
_FIRST_LABEL = 2


class _FstArc(NamedTuple):
    source: int
    target: int
    input_label: int
    output_label: int
    cost: float = 0


class _FstArrays(NamedTuple):
    """A transducer's arcs, each field (arc,), and its nodes' final costs, (node,)."""

    source: np.ndarray
    target: np.ndarray
    input_label: np.ndarray
    output_label: np.ndarray
    cost: np.ndarray
    final_cost: np.ndarray


class _Symbol(NamedTuple):
    """An input symbol of L. Its marks make the lexicon a prefix code, as disambiguation symbols would."""

    hmm: Hmm
    boundary: Boundary
    homophone: int = 0  # 0 inside a word; on a word's last HMM, its rank among the words that sound the same


def composed_graph(
    grammar: Acceptor, word_hmms: Sequence[Sequence[tuple[Hmm, ...]]], silences: Sequence[Hmm]
) -> HmmGraph:
    """Build L o G, where `word_hmms` has the HMMs of each pronunciation of each of the grammar's words."""
    lexicon_fst, symbols = _lexicon_fst(word_hmms, silences)
    composed = kaldifst.compose(lexicon_fst, _grammar_fst(grammar))
    kaldifst.determinize_star(composed)
    kaldifst.minimize_encoded(composed)

    # Back-off arcs had a label so that determinisation kept them. Dense intersection has no epsilons, so they go now.
    composed = _with_input_as_epsilon(composed, _BACKOFF_LABEL)
    kaldifst.rmepsilon(composed)

    arrays = _to_arrays(composed)
    hmms = list(dict.fromkeys(symbol.hmm for symbol in symbols))
    hmm_numbers = {hmm: number for number, hmm in enumerate(hmms)}
    symbol_of_arc = arrays.input_label - _FIRST_LABEL
    arcs = HmmArcs(
        source=arrays.source,
        target=arrays.target,
        hmm=np.array([hmm_numbers[symbol.hmm] for symbol in symbols])[symbol_of_arc],
        word=np.where(arrays.output_label == _EPSILON, NO_WORD, arrays.output_label - _FIRST_LABEL),
        boundary=np.array([symbol.boundary for symbol in symbols])[symbol_of_arc],
        weight=-arrays.cost,
    )
    return HmmGraph(arcs, -arrays.final_cost, hmms)


def _lexicon_fst(
    word_hmms: Sequence[Sequence[tuple[Hmm, ...]]], silences: Sequence[Hmm]
) -> tuple[kaldifst.StdVectorFst, list[_Symbol]]:
    """Build L, in which each pronunciation and silence is a loop on node 0, and list its input symbols by label."""
    labels: dict[_Symbol, int] = {}

    def label_of(symbol: _Symbol) -> int:
        return labels.setdefault(symbol, _FIRST_LABEL + len(labels))

    arcs = [_FstArc(0, 0, _BACKOFF_LABEL, _BACKOFF_LABEL)]
    for silence in silences:
        arcs.append(_FstArc(0, 0, label_of(_Symbol(silence, Boundary.SILENCE)), _EPSILON, SILENCE_COST))
    homophones: Counter[tuple[Hmm, ...]] = Counter()
    for word_label, pronunciations in enumerate(word_hmms, _FIRST_LABEL):
        for hmms in pronunciations:
            homophones[hmms] += 1
            source = 0
            for position, hmm in enumerate(hmms):
                is_first = position == 0
                is_last = position == len(hmms) - 1
                symbol = _Symbol(hmm, Boundary.WORD if is_first else Boundary.NONE, homophones[hmms] if is_last else 0)
                target = 0 if is_last else len(arcs)  # a number that no node has yet
                arcs.append(_FstArc(source, target, label_of(symbol), word_label if is_first else _EPSILON))
                source = target
    lexicon_fst = _from_arcs(arcs, {0: 0})
    kaldifst.arcsort(lexicon_fst, sort_type="olabel")
    return lexicon_fst, list(labels)


def _grammar_fst(grammar: Acceptor) -> kaldifst.StdVectorFst:
    backs_off = grammar.word == BACKOFF
    input_label = np.where(backs_off, _BACKOFF_LABEL, grammar.word + _FIRST_LABEL)
    output_label = np.where(backs_off, _EPSILON, input_label)
    columns = (grammar.source, grammar.target, input_label, output_label, -grammar.weight)
    arcs = zip(*(column.tolist() for column in columns), strict=True)
    final_costs = {node: -weight for node, weight in enumerate(grammar.final.tolist()) if weight > -math.inf}
    grammar_fst = _from_arcs(arcs, final_costs)
    kaldifst.arcsort(grammar_fst, sort_type="ilabel")
    return grammar_fst


# OpenFst's text format is the only way to move many arcs into or out of kaldifst at once.


def _from_arcs(arcs: Iterable[Iterable[float]], final_costs: dict[int, float]) -> kaldifst.StdVectorFst:
    """Build a transducer from arcs like `_FstArc`. The first one's source is the start, and becomes node 0."""
    rows = [*arcs, *final_costs.items()]
    return kaldifst.compile("\n".join(" ".join(map(str, row)) for row in rows))


def _with_input_as_epsilon(fst: kaldifst.StdVectorFst, label: int) -> kaldifst.StdVectorFst:
    """Make a copy in which the arcs that read `label` read nothing."""
    replaced = str(label)
    lines = _lines(fst)
    for index, line in enumerate(lines):
        fields = line.split()
        if len(fields) == _ARC_FIELDS and fields[2] == replaced:
            fields[2] = str(_EPSILON)
            lines[index] = " ".join(fields)
    return kaldifst.compile("\n".join(lines))


def _to_arrays(fst: kaldifst.StdVectorFst) -> _FstArrays:
    arc_fields = array("d")
    final_cost = np.full(fst.num_states, np.inf)
    for line in _lines(fst):
        fields = line.split()
        if len(fields) == _ARC_FIELDS:
            arc_fields.extend(map(float, fields))
        else:
            node, cost = fields
            final_cost[int(node)] = float(cost)
    columns = np.frombuffer(arc_fields).reshape(-1, _ARC_FIELDS).T
    source, target, input_label, output_label = columns[:4].astype(np.int32)
    return _FstArrays(source, target, input_label, output_label, columns[4], final_cost)


def _lines(fst: kaldifst.StdVectorFst) -> list[str]:
    """Write a line for each arc, with the fields of `_FstArc`, and `node cost` for each final node."""
    return fst.to_str(show_weight_one=True, fst_field_separator=" ").splitlines()
