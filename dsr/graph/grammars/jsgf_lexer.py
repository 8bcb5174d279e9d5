"""Splits JSGF into its lexemes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError

_LEXEME = re.compile(
    r"""(?P<skipped> \s+ | //[^\n]* | /\*.*?\*/ )
      | /(?P<weight> [^/*\n]* )/
      | <(?P<rule> [^<>\n]* )>
      | \{(?P<tag> [^}\\]* (?:\\.[^}\\]*)* )\}
      | "(?P<quoted> [^"\\\n]* (?:\\.[^"\\\n]*)* )"
      | (?P<operator> [][();=|*+] )
      | (?P<word> [^][\s();=|*+<>{}"/]+ (?:/[^][\s();=|*+<>{}"/]+)* )""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r'\\([\\"{}])')
_CLOSING = {"/*": "*/", "/": "/", "<": ">", "{": "}", '"': '"'}
END_OF_TEXT = "end"


class Lexeme(NamedTuple):
    kind: str  # weight, rule, tag, quoted, word, END_OF_TEXT, or the operator itself
    text: str  # without its brackets or quotes
    line: int

    def __str__(self) -> str:
        if self.kind == END_OF_TEXT:
            return "the end of the grammar"
        brackets = {"weight": "/{}/", "rule": "<{}>", "tag": "{{{}}}"}.get(self.kind, "{}")
        return repr(brackets.format(self.text[:40]))


def lexemes(path: Path, text: str) -> Iterator[Lexeme]:
    """All but white space and comments, and last `END_OF_TEXT`."""
    position = 0
    line = 1
    while position < len(text):
        match = _LEXEME.match(text, position)
        if not match:
            raise DsrError(f"{path}:{line}: {_problem(text[position : position + 2])}")
        kind = str(match.lastgroup)
        content = match[kind]
        if kind in ("tag", "quoted"):
            yield Lexeme(kind, _ESCAPE.sub(r"\1", content), line)
        elif kind != "skipped":
            yield Lexeme(content if kind == "operator" else kind, content, line)
        line += match[0].count("\n")
        position = match.end()
    yield Lexeme(END_OF_TEXT, "", line)


def _problem(start: str) -> str:
    for opening, closing in _CLOSING.items():
        if start.startswith(opening):
            return f"{opening!r} is not closed; add {closing!r}"
    return f"{start[0]!r} closes nothing; remove it, or put it in double quotes"
