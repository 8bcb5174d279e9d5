"""Expands a grammar's rules into one network, in the manner of Thompson's construction."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.graph.grammars.network import FINAL_NODE, NO_LABEL, START_NODE, NetworkArc, RuleNetwork
from dsr.graph.grammars.rules import Alternatives, Concatenation, Expansion, Reference, Repeat, Rules, Tag, Token
from dsr.graph.limits import MAX_NESTING, MAX_WORD_LENGTH, GrammarLimits

Readings = Callable[[str], Sequence[Sequence[str]]]
"""The sequences of words that a written token may be spoken as."""

_LOG_HALF = math.log(0.5)


class _Call(NamedTuple):
    """A rule that is being expanded between two nodes."""

    rule: str
    entry: int
    exit: int


class _Task(NamedTuple):
    """An expansion whose paths are to lead from `source` to `target`, with `weight` on their first arc."""

    expansion: Expansion
    source: int
    target: int
    weight: float
    calls: tuple[_Call, ...]  # the rules that it stands in, outermost first


def expand_rules(rules: Rules, readings: Readings, limits: GrammarLimits) -> RuleNetwork:
    """The network of the sentences that the rules allow, with no dead ends."""
    return _Expander(rules, readings, limits).network()


class _Expander:
    def __init__(self, rules: Rules, readings: Readings, limits: GrammarLimits) -> None:
        self._rules = rules
        self._readings = readings
        self._limits = limits
        self._nodes = count(FINAL_NODE + 1)
        self._tasks: list[_Task] = []  # a stack in place of recursion, whose depth would be the user's to choose
        self._size = 0
        self._arcs: list[NetworkArc] = []
        self._words: dict[str, int] = {}
        self._tags: dict[str, int] = {}
        self._token_readings: dict[str, list[list[int]]] = {}

    def network(self) -> RuleNetwork:
        self._tasks.append(_Task(self._rules.start, START_NODE, FINAL_NODE, 0.0, ()))
        while self._tasks:
            subtasks = self._expand(self._tasks.pop())
            self._size += len(subtasks)
            if max(self._size, len(self._arcs)) > self._limits.expansion:
                raise DsrError(
                    f"{self._rules.path}: written out, the rules have over {self._limits.expansion:,} words and "
                    "operators, which is the limit; make the grammar smaller"
                )
            self._tasks += reversed(subtasks)
        return RuleNetwork(list(self._words), list(self._tags), _without_dead_ends(self._arcs))

    def _expand(self, task: _Task) -> list[_Task]:
        """Add the task's own arcs, and return the tasks of its parts."""
        _, source, target, weight, calls = task
        match task.expansion:
            case Token() as token:
                readings = self._readings_of(token)
                for words in readings:
                    self._add_words(words, source, target, weight - math.log(len(readings)))
            case Tag(text):
                self._add_epsilon(source, target, weight, self._tags.setdefault(text, len(self._tags)))
            case Alternatives(items, log_probabilities):
                weighted = zip(items, log_probabilities, strict=True)
                return [_Task(item, source, target, weight + share, calls) for item, share in weighted]
            case Concatenation(items) if items:
                steps = self._steps(len(items), source, target, weight)
                return [_Task(item, *step, calls) for item, step in zip(items, steps, strict=True)]
            case Concatenation():
                self._add_epsilon(source, target, weight)
            case Repeat(item):
                before = next(self._nodes)
                after = next(self._nodes)
                self._add_epsilon(source, before, weight)
                self._add_epsilon(after, before, _LOG_HALF)
                self._add_epsilon(after, target, _LOG_HALF)
                return [_Task(item, before, after, 0.0, calls)]
            case Reference() as reference:
                return self._expand_reference(reference, task)
        return []

    def _expand_reference(self, reference: Reference, task: _Task) -> list[_Task]:
        for call in task.calls:
            if call.rule != reference.rule:
                continue
            if call.exit != task.target:
                raise self._rules.error(
                    reference.line,
                    f"<{reference.rule}> refers to itself before its end, and only right recursion is finite-state; "
                    "use * or + to repeat",
                )
            self._add_epsilon(task.source, call.entry, task.weight)  # right recursion is a loop
            return []

        if len(task.calls) == MAX_NESTING:
            problem = f"rules are nested over {MAX_NESTING} deep, which is the limit; use fewer levels"
            raise self._rules.error(reference.line, problem)
        call = _Call(reference.rule, next(self._nodes), task.target)
        self._add_epsilon(task.source, call.entry, task.weight)
        return [_Task(self._rules.named[reference.rule], call.entry, call.exit, 0.0, (*task.calls, call))]

    def _readings_of(self, token: Token) -> list[list[int]]:
        if token.text not in self._token_readings:
            if len(token.text) > MAX_WORD_LENGTH:
                raise self._rules.error(token.line, f"a word of over {MAX_WORD_LENGTH} characters; split it up")
            if max(len(self._token_readings), len(self._words)) >= self._limits.words:
                problem = f"the grammar has over {self._limits.words:,} different words, which is the limit; use fewer"
                raise self._rules.error(token.line, problem)
            self._token_readings[token.text] = [
                [self._words.setdefault(word, len(self._words)) for word in words]
                for words in self._readings(token.text)
            ]
        return self._token_readings[token.text]

    def _steps(self, length: int, source: int, target: int, weight: float) -> list[tuple[int, int, float]]:
        """The source, target and weight of each step of a chain through new nodes."""
        nodes = [source, *(next(self._nodes) for _ in range(length - 1)), target]
        return [(nodes[step], nodes[step + 1], 0.0 if step else weight) for step in range(length)]

    def _add_words(self, words: list[int], source: int, target: int, weight: float) -> None:
        if not words:  # punctuation
            self._add_epsilon(source, target, weight)
        for word, (start, end, step_weight) in zip(words, self._steps(len(words), source, target, weight), strict=True):
            self._arcs.append(NetworkArc(start, end, word, NO_LABEL, step_weight))

    def _add_epsilon(self, source: int, target: int, weight: float, tag: int = NO_LABEL) -> None:
        self._arcs.append(NetworkArc(source, target, NO_LABEL, tag, weight))


def _without_dead_ends(arcs: list[NetworkArc]) -> list[NetworkArc]:
    sources = defaultdict(list)
    for arc in arcs:
        sources[arc.target].append(arc.source)
    leading_to_end = {FINAL_NODE}
    stack = [FINAL_NODE]
    while stack:
        for source in sources[stack.pop()]:
            if source not in leading_to_end:
                leading_to_end.add(source)
                stack.append(source)
    return [arc for arc in arcs if arc.target in leading_to_end]
