"""Reads a list of phrases: one a line, each perhaps with tags in braces. A line that begins with # is a comment."""

import re
from collections.abc import Iterable
from pathlib import Path

from dsr.data.text import Line, split_fields
from dsr.errors import DsrError
from dsr.graph.grammars.rules import Concatenation, Expansion, Rules, Tag, Token, one_of
from dsr.graph.limits import GrammarLimits

_TAG = re.compile(r"\{([^{}]*)\}")
_SYNTAX = re.compile(r"[][<>{}|\\]|/[-+.\de]{1,20}/")  # taken for punctuation, it would change the phrase unnoticed


def parse_phrases(path: Path, lines: Iterable[Line], limits: GrammarLimits) -> Rules:
    """The rules of phrases that are all equally likely."""
    phrases = []
    size = 0
    for line in lines:
        if line.text.startswith("#"):
            continue
        phrases.append(_parse_phrase(line))
        size += len(phrases[-1].items)
        if size > limits.expansion:
            raise line.error(f"the list has over {limits.expansion:,} words, which is the limit; use fewer phrases")
    if not phrases:
        raise DsrError(f"{path}: the grammar is empty; write a phrase on each line, or give JSGF or an ARPA file")
    return Rules(path, one_of(phrases), {})


def _parse_phrase(line: Line) -> Concatenation:
    items: list[Expansion] = []
    for position, piece in enumerate(_TAG.split(line.text)):
        if position % 2:
            items.append(Tag(piece.strip()))
            continue
        syntax = _SYNTAX.search(piece)
        if syntax:
            raise line.error(
                f"{syntax[0]!r} has no meaning in a list of phrases; write each phrase out on a line of its own, or "
                "write JSGF, which begins with `#JSGF V1.0;`"
            )
        items += [Token(word, line.number) for word in split_fields(piece)]
    if not any(isinstance(item, Token) for item in items):
        raise line.error("a tag without a phrase; write the words before it")
    return Concatenation(items)
