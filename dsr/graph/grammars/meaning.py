"""The tags and slots of a sentence, from the marks along its path through the rules."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from dsr.graph.grammars.english.values import Value, as_text, digits_of, letters_of, number_of

_SLOT = re.compile(r"([^\W\d][\w.-]*)\s*=(?!=)\s*(.*)", re.DOTALL)


class Mark(NamedTuple):
    """What an epsilon arc says about the words around it.

    | kind                    | meaning                                                    |
    | open                    | an item begins, which a mark of the kinds below closes     |
    | tag                     | the tag `text`                                             |
    | slot                    | the slot `text` takes the item as it was written           |
    | entry                   | the same, where that is known already: `text` is NAME=IT   |
    | number, digits, letters | the item is a built-in rule, whose words give such a value |
    | written                 | closes nothing: the words just before were written `text`  |
    """

    kind: Literal["open", "tag", "slot", "entry", "number", "digits", "letters", "written"]
    text: str = ""


OPEN = Mark("open")


class Meaning(NamedTuple):
    """What a sentence of a grammar stands for."""

    tags: tuple[str, ...]
    """The tags that it passes, in order. A tag `name=` has its value filled in."""
    slots: dict[str, Value | list[Value]]
    """The values of its tags `name=value` and `name=`. A slot that is filled several times has a list."""
    tagged: tuple[bool, ...]
    """For each word, whether it belongs to an item that a tag stands behind."""


def mark_of(tag: str) -> Mark:
    """Make the mark for the text between a tag's braces."""
    slot = _SLOT.fullmatch(tag.strip())
    return Mark("slot", slot[1]) if slot and not slot[2] else Mark("tag", tag.strip())


def meaning_of(words: Sequence[str], marks: Iterable[tuple[Mark, int]]) -> Meaning:
    """Interpret a sentence, given each mark on its path with the number of words before it."""
    tags = []
    slots: dict[str, list[Value]] = {}
    tagged = [False] * len(words)
    written: list[Mark] = []
    opened: list[tuple[int, int]] = []  # where each open item begins, in `words` and in `written`
    for mark, position in marks:
        if mark.kind == "open":
            opened.append((position, len(written)))
            continue
        if mark.kind == "written":
            written.append(mark)
            continue
        first_word, first_written = opened.pop() if opened else (0, 0)  # version 1 of the format opens no items
        if mark.kind in ("number", "digits", "letters"):
            written[first_written:] = [_built_in_value(mark, words[first_word:position])]
            continue

        tagged[first_word:position] = [True] * (position - first_word)
        if mark.kind == "tag":
            tags.append(mark.text)
            if slot := _SLOT.fullmatch(mark.text):
                slots.setdefault(slot[1], []).append(slot[2])
            continue
        name, _, entry = mark.text.partition("=")
        value = _value([Mark("written", entry)] if entry else written[first_written:])
        if value != "":  # an optional item that was left out
            tags.append(f"{name}={as_text(value)}")
            slots.setdefault(name, []).append(value)
    single = {name: values[0] if len(values) == 1 else values for name, values in slots.items()}
    return Meaning(tuple(tags), single, tuple(tagged))


def _built_in_value(mark: Mark, words: Sequence[str]) -> Mark:
    if mark.kind == "number":
        return Mark("written", as_text(number_of(" ".join(words)) or 0))
    return Mark(mark.kind, digits_of(words) if mark.kind == "digits" else letters_of(words))


def _value(written: Sequence[Mark]) -> Value:
    if all(part.kind != "written" for part in written):  # a code, whose leading zeros count
        return "".join(part.text for part in written)
    text = " ".join(part.text for part in written)
    number = number_of(text)
    return text if number is None else number
