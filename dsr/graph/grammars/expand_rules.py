"""Expands a grammar's rules into one network, in the manner of Thompson's construction."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsr.graph.grammars.meaning import OPEN, Mark
from dsr.graph.grammars.network import FINAL_NODE, NO_LABEL, START_NODE, RuleNetwork
from dsr.graph.grammars.readings import Reader, Readings
from dsr.graph.grammars.rules import (
    GARBAGE,
    Alternatives,
    Concatenation,
    Expansion,
    Garbage,
    Marked,
    Reference,
    Repeat,
    Rules,
    Text,
)
from dsr.graph.limits import MAX_NESTING, GrammarLimits, GrammarTooLarge

_LOG_HALF = math.log(0.5)
_TIE_BREAK = 1e-9  # words that are one text's first reading and another's later one belong to the former

_Arc = tuple[int, int, int, int, float]
"""Source, target, word, mark and weight."""


class _Task(NamedTuple):
    """An expansion whose paths are to lead from `source` to `target`, with `weight` added to each."""

    expansion: Expansion
    source: int
    target: int
    weight: float
    calls: tuple[tuple[Path, str], ...]  # the rules that it stands in, outermost first
    fills_slot: bool  # whether a slot takes it as it was written


def expand_rules(rules: Rules, reader: Reader, limits: GrammarLimits) -> RuleNetwork:
    """Build the network of the sentences that the rules allow, with no dead ends."""
    return _Expander(rules, reader, limits).network()


class _Expander:
    def __init__(self, rules: Rules, reader: Reader, limits: GrammarLimits) -> None:
        self._rules = rules
        self._reader = reader
        self._limits = limits
        self._nodes = count(FINAL_NODE + 1)
        self._arcs: list[_Arc] = []
        self._words: dict[str, int] = {}
        self._marks: dict[Mark, int] = {}
        self._steps: dict[tuple[int, str | Mark], int] = {}
        self._entries: dict[tuple[tuple[Path, str], int], int] = {}  # a rule's first node, by the rule and its exit

    def network(self) -> RuleNetwork:
        # A stack in place of recursion, whose depth would be the user's to choose.
        tasks = [_Task(self._rules.start, START_NODE, FINAL_NODE, 0.0, (), False)]
        size = 0
        while tasks:
            subtasks = self._expand(tasks.pop())
            size += len(subtasks)
            self._check_size(size)
            tasks += reversed(subtasks)
        arcs = np.array(_without_dead_ends(self._arcs)).reshape(-1, 5)
        return RuleNetwork(list(self._words), list(self._marks), arcs[:, :4].astype(np.int32), arcs[:, 4])

    def _expand(self, task: _Task) -> list[_Task]:
        """Add the task's own arcs, and return the tasks of its parts."""
        _, source, target, weight, calls, fills_slot = task
        match task.expansion:
            case Text() as text:
                if fills_slot:
                    target = self._node_before(target, Mark("written", " ".join(text.text.split())))
                self._add_text(self._reader(text), source, target, weight)
                if len(self._words) > self._limits.words:
                    limit = f"{self._limits.words:,} different words"
                    raise text.place.error(f"the grammar has over {limit}, which is the limit; use fewer")
            case Marked(item, mark):
                inner = self._step(source, OPEN), self._node_before(target, mark)
                return [_Task(item, *inner, weight, calls, fills_slot or mark.kind == "slot")]
            case Alternatives(items, log_probabilities):
                for item in items:
                    self._refuse_silent_tag(item)
                weighted = zip(items, log_probabilities, strict=True)
                return [_Task(item, source, target, weight + share, calls, fills_slot) for item, share in weighted]
            case Concatenation(items) if items:
                nodes = [source, *(next(self._nodes) for _ in items[1:]), target]
                return [
                    _Task(item, nodes[step], nodes[step + 1], 0.0 if step else weight, calls, fills_slot)
                    for step, item in enumerate(items)
                ]
            case Concatenation():
                self._add_arc(source, target, None, weight)
            case Garbage():
                self._add_arc(source, target, GARBAGE, weight)
            case Repeat(item):
                before = next(self._nodes)
                after = next(self._nodes)
                self._add_arc(source, before, None, weight)
                self._add_arc(after, before, None, _LOG_HALF)
                self._add_arc(after, target, None, _LOG_HALF)
                return [_Task(item, before, after, 0.0, calls, fills_slot)]
            case Reference() as reference:
                return self._expand_reference(reference, task)
        return []

    def _refuse_silent_tag(self, alternative: Expansion) -> None:
        item = alternative
        while isinstance(item, Marked):
            item = item.item
        if item is not alternative and isinstance(item, Text) and not self._reader(item):
            raise item.place.error(f"{item.text!r} is punctuation, so its tag can never be said; write it in words")

    def _expand_reference(self, reference: Reference, task: _Task) -> list[_Task]:
        """Write a rule out once for each exit, which turns right recursion into a loop."""
        entry = self._entries.get((reference.key, task.target))
        if entry is not None:
            self._add_arc(task.source, entry, None, task.weight)
            return []
        if reference.key in task.calls:
            raise reference.place.error(
                f"<{reference.name}> refers to itself before its end, and only right recursion is finite-state; "
                "use * or + to repeat"
            )
        if len(task.calls) == MAX_NESTING:
            raise reference.place.error(
                f"rules are nested over {MAX_NESTING} deep, which is the limit; use fewer levels"
            )
        entry = self._entries[reference.key, task.target] = next(self._nodes)
        self._add_arc(task.source, entry, None, task.weight)
        calls = (*task.calls, reference.key)
        return [_Task(self._rules.named[reference.key], entry, task.target, 0.0, calls, task.fills_slot)]

    def _add_text(self, parts: Sequence[Readings], source: int, target: int, weight: float) -> None:
        """Add each reading of each part. Readings are like pronunciations: each has the text's whole probability."""
        if not parts:  # punctuation
            self._add_arc(source, target, None, weight)
        for position, readings in enumerate(parts, 1):
            is_last = position == len(parts)
            if len(readings) == 1 and not is_last:
                for word in readings[0]:
                    source = self._step(source, word)
                continue
            end = target if is_last else next(self._nodes)
            for rank, words in enumerate(readings):
                node = source
                for word in words[:-1]:
                    node = self._step(node, word)
                self._add_arc(node, end, words[-1] if words else None, weight - _TIE_BREAK * bool(rank))
            self._check_size(0)
            source, weight = end, 0.0

    def _step(self, source: int, label: str | Mark) -> int:
        """Follow or add an arc with no weight, to a node that no other enters. So texts share their beginnings."""
        node = self._steps.get((source, label))
        if node is None:
            node = self._steps[source, label] = next(self._nodes)
            self._add_arc(source, node, label, 0.0)
        return node

    def _node_before(self, target: int, mark: Mark) -> int:
        node = next(self._nodes)
        self._add_arc(node, target, mark, 0.0)
        return node

    def _add_arc(self, source: int, target: int, label: str | Mark | None, weight: float) -> None:
        if isinstance(label, str):
            self._arcs.append((source, target, self._words.setdefault(label, len(self._words)), NO_LABEL, weight))
        else:
            mark = NO_LABEL if label is None else self._marks.setdefault(label, len(self._marks))
            self._arcs.append((source, target, NO_LABEL, mark, weight))

    def _check_size(self, tasks: int) -> None:
        if max(tasks, len(self._arcs)) > self._limits.expansion:
            raise GrammarTooLarge(
                f"{self._rules.path}: written out, the rules have over {self._limits.expansion:,} words and "
                "operators, which is the limit; make the grammar smaller"
            )


def _without_dead_ends(arcs: list[_Arc]) -> list[_Arc]:
    sources = defaultdict(list)
    for arc in arcs:
        sources[arc[1]].append(arc[0])
    leading_to_end = {FINAL_NODE}
    stack = [FINAL_NODE]
    while stack:
        for source in sources[stack.pop()]:
            if source not in leading_to_end:
                leading_to_end.add(source)
                stack.append(source)
    return [arc for arc in arcs if arc[1] in leading_to_end]
