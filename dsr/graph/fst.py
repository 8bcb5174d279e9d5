"""Moves transducers into and out of kaldifst, through OpenFst's text format: its only way to take many arcs at once."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import kaldifst
import numpy as np

EPSILON = 0
_ARC_FIELDS = 5


class FstArc(NamedTuple):
    source: int
    target: int
    input_label: int
    output_label: int
    cost: float = 0


class FstArrays(NamedTuple):
    """A transducer's arcs, each field (arc,), and its nodes' final costs, (node,)."""

    source: np.ndarray
    target: np.ndarray
    input_label: np.ndarray
    output_label: np.ndarray
    cost: np.ndarray
    final_cost: np.ndarray


def from_arcs(arcs: Iterable[Iterable[float]], final_costs: dict[int, float]) -> kaldifst.StdVectorFst:
    """From arcs with the fields of `FstArc`. The first one's source is the start, and becomes node 0."""
    rows = [*arcs, *final_costs.items()]
    return kaldifst.compile("\n".join(" ".join(map(str, row)) for row in rows))


def with_input_as_epsilon(fst: kaldifst.StdVectorFst, label: int) -> kaldifst.StdVectorFst:
    """A copy in which the arcs that read `label` read nothing."""
    replaced = str(label)
    lines = _lines(fst)
    for index, line in enumerate(lines):
        fields = line.split()
        if len(fields) == _ARC_FIELDS and fields[2] == replaced:
            fields[2] = str(EPSILON)
            lines[index] = " ".join(fields)
    return kaldifst.compile("\n".join(lines))


def to_arrays(fst: kaldifst.StdVectorFst) -> FstArrays:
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
    return FstArrays(source, target, input_label, output_label, columns[4], final_cost)


def _lines(fst: kaldifst.StdVectorFst) -> list[str]:
    """A line for each arc, with the fields of `FstArc`, and `node cost` for each final node."""
    return fst.to_str(show_weight_one=True, fst_field_separator=" ").splitlines()
