"""A grammar as it is written: named rules, each an expansion over words and tags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError


class Token(NamedTuple):
    """Written text that is to be spoken."""

    text: str
    line: int


class Tag(NamedTuple):
    """Text that is not spoken, and is given back with a sentence that passes it."""

    text: str


class Reference(NamedTuple):
    rule: str
    line: int


class Concatenation(NamedTuple):
    items: "Sequence[Expansion]"


class Alternatives(NamedTuple):
    items: "Sequence[Expansion]"
    log_probabilities: Sequence[float]


class Repeat(NamedTuple):
    """Once or more."""

    item: "Expansion"


Expansion = Token | Tag | Reference | Concatenation | Alternatives | Repeat

NULL = Concatenation(())
"""Matches without a word."""
VOID = Alternatives((), ())
"""Never matches."""


@dataclass(frozen=True)
class Rules:
    path: Path
    """The file, or a name for text that had none."""
    start: Expansion
    named: dict[str, Expansion]
    language: str | None = None
    """The ISO 639-1 code, if the grammar states it."""

    def error(self, line: int, problem: str) -> DsrError:
        return DsrError(f"{self.path}:{line}: {problem}")


def one_of(items: Sequence[Expansion]) -> Alternatives:
    """Alternatives that are equally likely."""
    return Alternatives(items, [-math.log(len(items))] * len(items))


def optional(item: Expansion) -> Alternatives:
    return one_of([item, NULL])
