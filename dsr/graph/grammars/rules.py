"""A grammar as it is written: named rules, each an expansion over text and tags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.graph.grammars.meaning import Mark

GARBAGE = "<GARBAGE>"
"""The word label that stands for any stretch of speech. It has no pronunciation."""


class Place(NamedTuple):
    """A line of a grammar."""

    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}"

    def error(self, problem: str) -> DsrError:
        return DsrError(f"{self}: {problem}")


class Text(NamedTuple):
    """Written words that are to be spoken. They are read together, as each may depend on its neighbours."""

    text: str
    place: Place
    follows_number: bool = False


class Marked(NamedTuple):
    """An item with a tag behind it, or one whose words are turned into a value."""

    item: "Expansion"
    mark: Mark


class Reference(NamedTuple):
    name: str
    place: Place

    @property
    def key(self) -> tuple[Path, str]:
        """The rule's key in `Rules.named`. Each file has names of its own."""
        return self.place.path, self.name


class Concatenation(NamedTuple):
    items: "Sequence[Expansion]"


class Alternatives(NamedTuple):
    items: "Sequence[Expansion]"
    log_probabilities: Sequence[float]


class Repeat(NamedTuple):
    """Once or more."""

    item: "Expansion"


class Garbage:
    """Any speech."""


Expansion = Text | Marked | Reference | Concatenation | Alternatives | Repeat | Garbage


def one_of(items: Sequence[Expansion]) -> Alternatives:
    """Make alternatives that are equally likely."""
    return Alternatives(items, [-math.log(len(items))] * len(items))


def in_turn(items: Sequence[Expansion]) -> Expansion:
    return items[0] if len(items) == 1 else Concatenation(items)


def optional(item: Expansion) -> Alternatives:
    return one_of([item, NULL])


NULL = Concatenation(())
SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": Alternatives((), ()), "GARBAGE": optional(Garbage())}


@dataclass
class Rules:
    """The rules of one file and, once they are linked, those of the files that it imports."""

    path: Path
    """The file, or a name for text that had none."""
    named: dict[tuple[Path, str], Expansion] = field(default_factory=dict)
    public: list[Reference] = field(default_factory=list)
    imports: list[Reference] = field(default_factory=list)
    references: list[Reference] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    language: str | None = None
    """The ISO 639-1 code, if the grammar states it."""
    warnings: list[str] = field(default_factory=list)

    @property
    def start(self) -> Expansion:
        return one_of(self.public)

    def add_text(self, text: str, place: Place, follows_number: bool = False) -> Text:
        self.texts.append(Text(text, place, follows_number))
        return self.texts[-1]
