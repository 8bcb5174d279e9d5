"""Reads the JSpeech Grammar Format, version 1.0, all but its imports."""

import math
import re
from pathlib import Path

from dsr.errors import DsrError
from dsr.graph.grammars.jsgf_lexer import END_OF_TEXT, Lexeme, lexemes
from dsr.graph.grammars.rules import (
    NULL,
    VOID,
    Alternatives,
    Concatenation,
    Expansion,
    Reference,
    Repeat,
    Rules,
    Tag,
    Token,
    one_of,
    optional,
)
from dsr.graph.limits import MAX_NESTING, GrammarLimits

_SPECIAL_RULES: dict[str, Expansion] = {"NULL": NULL, "VOID": VOID}
_ITEM_STARTS = ("word", "quoted", "rule", "(", "[")


def parse_jsgf(path: Path, text: str, limits: GrammarLimits) -> Rules:
    """The rules of a grammar, whose sentences are those of all its public rules."""
    return _Parser(path, text, limits).grammar()


class _Parser:
    """Recursive descent, with a method for each line of this syntax:

    grammar      = ["#JSGF" version [encoding [locale]] ";"] ["grammar" name ";"] definition*
    definition   = ["public"] <name> "=" alternatives ";"
    alternatives = [/weight/] sequence ("|" [/weight/] sequence)*
    sequence     = (item ("*" | "+" | {tag})*)+
    item         = word | "quoted" | <name> | "(" alternatives ")" | "[" alternatives "]"
    """

    def __init__(self, path: Path, text: str, limits: GrammarLimits) -> None:
        self._path = path
        self._limits = limits
        self._lexemes = lexemes(path, text)
        self._next = next(self._lexemes)
        self._taken = 0
        self._grammar_name = ""
        self._named: dict[str, Expansion] = {}
        self._public: list[Expansion] = []
        self._references: list[Reference] = []

    def grammar(self) -> Rules:
        language = self._header() if self._takes_keyword("#jsgf") else None
        if self._takes_keyword("grammar"):
            self._grammar_name = self._expect("word", "the grammar's name").text
            self._expect(";", "';' after the grammar's name")
        while self._next.kind != END_OF_TEXT:
            self._definition()

        for reference in self._references:
            if reference.rule not in self._named:
                raise self._error(reference.line, f"the rule <{reference.rule}> is not defined; define it in this file")
        if not self._public:
            raise DsrError(f"{self._path}: no rule is public, so nothing can be said; write `public` before one")
        return Rules(self._path, one_of(self._public), self._named, language)

    def _header(self) -> str | None:
        """The language of the header's locale, if it has one."""
        line = self._next.line
        fields = []
        while self._next.kind == "word" and self._next.line == line:
            fields.append(self._take().text)
        if self._next.kind != ";":
            raise self._error(line, "the header does not end in ';'; write `#JSGF V1.0;`")
        self._take()
        return re.split("[-_]", fields[2])[0].lower() if len(fields) > 2 else None

    def _definition(self) -> None:
        line = self._next.line
        if self._takes_keyword("import"):
            raise self._error(line, "other grammars cannot be imported; copy their rules into this one")
        is_public = self._takes_keyword("public")
        name = self._expect("rule", "a rule such as `<name> = words;`").text.strip()
        if name in self._named or name in _SPECIAL_RULES:
            raise self._error(line, f"the rule <{name}> is already defined; join the two with '|', or rename one")
        self._expect("=", f"'=' after <{name}>")
        self._named[name] = self._alternatives(depth=0)
        if self._next.kind == "=":
            raise self._error(self._next.line, f"a new rule begins, but <{name}> of line {line} has no ';'; add it")
        self._expect(";", f"';' at the end of <{name}>")
        if is_public:
            self._public.append(Reference(name, line))

    def _alternatives(self, depth: int) -> Expansion:
        line = self._next.line
        items = []
        weights = []
        while True:
            if self._next.kind == "weight":
                weights.append(self._weight())
            items.append(self._sequence(depth))
            if self._next.kind != "|":
                break
            self._take()

        if not weights:
            return items[0] if len(items) == 1 else one_of(items)
        if len(weights) != len(items):
            raise self._error(line, "only some of these alternatives have a weight; give one to each, or to none")
        total = sum(weights)
        if not 0 < total < math.inf:
            raise self._error(line, f"these weights add up to {total:g}; give at least one a plain positive number")
        possible = [item for item, weight in zip(items, weights, strict=True) if weight]
        return Alternatives(possible, [math.log(weight) - math.log(total) for weight in weights if weight])

    def _weight(self) -> float:
        lexeme = self._take()
        try:
            weight = float(lexeme.text.strip().rstrip("fF"))  # as Java writes a float
        except ValueError:
            weight = math.nan
        if not weight >= 0:
            raise self._error(lexeme.line, f"{lexeme} is no weight; write a number of zero or more, as in /0.5/")
        return weight

    def _sequence(self, depth: int) -> Expansion:
        items: list[Expansion] = []
        while not items or self._next.kind in _ITEM_STARTS:
            item = self._item(depth)
            while self._next.kind in ("*", "+", "tag"):
                suffix = self._take()
                if suffix.kind == "tag":
                    item = Concatenation([item, Tag(suffix.text.strip())])
                else:
                    item = Repeat(item) if suffix.kind == "+" else optional(Repeat(item))
            items.append(item)
        return items[0] if len(items) == 1 else Concatenation(items)

    def _item(self, depth: int) -> Expansion:
        if self._next.kind not in _ITEM_STARTS:
            raise self._unexpected("a word, a <rule>, '(' or '['")
        lexeme = self._take()
        if lexeme.kind in ("word", "quoted"):
            return Token(lexeme.text, lexeme.line)
        if lexeme.kind == "rule":
            return self._reference(lexeme)

        if depth == MAX_NESTING:
            raise self._error(
                lexeme.line, f"brackets are nested over {MAX_NESTING} deep, which is the limit; use fewer"
            )
        inner = self._alternatives(depth + 1)
        closing = ")" if lexeme.kind == "(" else "]"
        self._expect(closing, f"{closing!r} for the {lexeme} of line {lexeme.line}")
        return inner if lexeme.kind == "(" else optional(inner)

    def _reference(self, lexeme: Lexeme) -> Expansion:
        name = lexeme.text.strip()
        grammar, _, simple_name = name.rpartition(".")
        if grammar in (self._grammar_name, self._grammar_name.rpartition(".")[2]):
            name = simple_name
        if name in _SPECIAL_RULES:
            return _SPECIAL_RULES[name]
        self._references.append(Reference(name, lexeme.line))
        return self._references[-1]

    def _take(self) -> Lexeme:
        taken = self._next
        self._taken += 1
        if self._taken > self._limits.expansion:
            limit = f"{self._limits.expansion:,} words and operators"
            raise self._error(taken.line, f"the grammar has over {limit}, which is the limit; make it smaller")
        self._next = next(self._lexemes)
        return taken

    def _takes_keyword(self, keyword: str) -> bool:
        is_there = self._next.kind == "word" and self._next.text.lower() == keyword
        if is_there:
            self._take()
        return is_there

    def _expect(self, kind: str, description: str) -> Lexeme:
        if self._next.kind != kind:
            raise self._unexpected(description)
        return self._take()

    def _unexpected(self, description: str) -> DsrError:
        return self._error(self._next.line, f"expected {description}, but found {self._next}; correct the grammar")

    def _error(self, line: int, problem: str) -> DsrError:
        return DsrError(f"{self._path}:{line}: {problem}")
