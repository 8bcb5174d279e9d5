"""Reads one file in the JSpeech Grammar Format, version 1.0."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.graph.grammars.english.values import last_value
from dsr.graph.grammars.meaning import Mark, mark_of
from dsr.graph.grammars.rules import (
    Alternatives,
    Expansion,
    Marked,
    Place,
    Reference,
    Repeat,
    Rules,
    Text,
    in_turn,
    one_of,
    optional,
)
from dsr.graph.limits import MAX_NESTING, GrammarLimits

_LEXEME = re.compile(
    r"""(?P<skipped> \s+ | //[^\n]* | /\*.*?\*/ )
      | /(?P<weight> [^/*\n]* )/
      | <(?P<rule> [^<>\n]* )>
      | \{(?P<tag> [^{}\\]* (?:\\.[^{}\\]*)* )\}
      | "(?P<quoted> [^"\\\n]* (?:\\.[^"\\\n]*)* )"
      | (?P<word> (?:(?<=[\s(\[|=])\+(?=\.?\d))? [^][\s();=|*+<>{}"/]+ (?:/[^][\s();=|*+<>{}"/]+)* )
      | (?P<operator> [][();=|*+] )""",
    re.VERBOSE | re.DOTALL,
)
_HASH_COMMENT = re.compile(r"#(?!JSGF\b|\d)[^\n]*", re.IGNORECASE)
_SPOKEN_HASH = re.compile(r"#[ \t]*(?:[][();|*+<{\n\d]|$)|#JSGF\b", re.IGNORECASE)
_ESCAPE = re.compile(r'\\([\\"{}])')
_CLOSING = {"/*": "*/", "/": "/", "<": ">", "{": "}", '"': '"'}
_END_OF_TEXT = "end"
_ITEM_STARTS = ("word", "quoted", "rule", "(", "[")


def parse_jsgf(path: Path, text: str, limits: GrammarLimits) -> Rules:
    """Read a grammar's rules, whose references are yet to be linked."""
    return _Parser(path, text, limits).grammar()


class _Lexeme(NamedTuple):
    kind: str  # weight, rule, tag, quoted, word, _END_OF_TEXT, or the operator itself
    text: str  # without its brackets or quotes
    line: int

    def __str__(self) -> str:
        if self.kind == _END_OF_TEXT:
            return "the end of the grammar"
        brackets = {"weight": "/{}/", "rule": "<{}>", "tag": "{{{}}}"}.get(self.kind, "{}")
        return repr(brackets.format(self.text[:40]))


def _lexemes(path: Path, text: str) -> Iterator[_Lexeme]:
    """Yield all but white space and comments, and last `_END_OF_TEXT`."""
    position = 0
    line = 1
    last = _Lexeme(";", ";", 0)
    while position < len(text):
        if comment := _HASH_COMMENT.match(text, position):
            if last.line < line or last.kind == ";":
                position = comment.end()
                continue
            if not _SPOKEN_HASH.match(text, position) or (last.kind == "tag" and re.search(r"\w", comment[0])):
                raise Place(path, line).error(
                    "'#' could begin a comment or be spoken; write `//` before a comment, or the sign in quotes"
                )
        match = _LEXEME.match(text, position)
        if not match:
            raise Place(path, line).error(_unmatched(text[position : position + 2]))
        kind = str(match.lastgroup)
        if kind != "skipped":
            content = _ESCAPE.sub(r"\1", match[kind]) if kind in ("tag", "quoted") else match[kind]
            last = _Lexeme(content if kind == "operator" else kind, content, line)
            yield last
        line += match[0].count("\n")
        position = match.end()
    yield _Lexeme(_END_OF_TEXT, "", line)


def _unmatched(start: str) -> str:
    for opening, closing in _CLOSING.items():
        if start.startswith(opening):
            return f"{opening!r} is not closed; add {closing!r}"
    return f"{start[0]!r} closes nothing; remove it, or add what opens it"


class _Parser:
    """Recursive descent, with a method for each line of this syntax:

    grammar      = ["#JSGF" version [encoding [locale]] ";"] ["grammar" name ";"] ("import" <name> ";" | definition)*
    definition   = ["public"] <name> "=" alternatives ";"
    alternatives = [/weight/] sequence ("|" [/weight/] sequence)*
    sequence     = (item ("*" | "+" | {tag})*)+
    item         = word+ | "quoted" | <name> | "(" alternatives ")" | "[" alternatives "]"
    """

    def __init__(self, path: Path, text: str, limits: GrammarLimits) -> None:
        self._rules = Rules(path)
        self._limits = limits
        self._lexemes = _lexemes(path, text)
        self._next = next(self._lexemes)
        self._taken = 0
        self._grammar_name = ""
        self._repeated_word: Text | None = None
        self._after_number = False  # where a letter may be a unit

    def grammar(self) -> Rules:
        if self._takes_keyword("#jsgf"):
            self._rules.language = self._header()
        if self._takes_keyword("grammar"):
            self._grammar_name = self._expect("word", "the grammar's name").text
            self._expect(";", "';' after the grammar's name")
        while self._next.kind != _END_OF_TEXT:
            if self._takes_keyword("import"):
                name = self._expect("rule", "a name such as <dsr.number> after `import`")
                self._rules.imports.append(Reference(name.text.strip(), self._place(name.line)))
                self._expect(";", f"';' after the import of line {name.line}")
            else:
                self._definition()
        if self._repeated_word and any("-" in text.text.split() for text in self._rules.texts):
            raise self._repeated_word.place.error(
                "'+' repeats the word before it, but a '-' stands alone in this grammar; put the plus in quotes to "
                "have it spoken, or the word in brackets to repeat it"
            )
        return self._rules

    def _header(self) -> str | None:
        """Read the header, and return the language of its locale if it has one."""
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
        is_public = self._takes_keyword("public")
        name = self._expect("rule", "a rule such as `<name> = words;`").text.strip()
        rule = Reference(name, self._place(line))
        if rule.key in self._rules.named or name in ("NULL", "VOID"):
            raise self._error(line, f"the rule <{name}> is already defined; join the two with '|', or rename one")
        self._expect("=", f"'=' after <{name}>")
        self._after_number = False
        self._rules.named[rule.key] = self._alternatives(depth=0)
        if self._next.kind == "=":
            raise self._error(self._next.line, f"a new rule begins, but <{name}> of line {line} has no ';'; add it")
        self._expect(";", f"';' at the end of <{name}>")
        if is_public:
            self._rules.public.append(rule)

    def _alternatives(self, depth: int) -> Expansion:
        line = self._next.line
        items = []
        weights = []
        after_number = self._after_number
        while True:
            self._after_number = after_number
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
            words = self._words()
            if len(words) > 1 and self._next.kind in ("*", "+"):  # it repeats the last word alone
                items.append(self._text(words[:-1]))
                del words[:-1]
            text = self._text(words) if words else None
            item = text or self._item(depth)
            while self._next.kind in ("*", "+", "tag"):
                suffix = self._take()
                if suffix.kind == "tag":
                    item = Marked(item, self._mark(suffix.text, text))
                else:
                    item = Repeat(item) if suffix.kind == "+" else optional(Repeat(item))
                    if text and suffix.kind == "+":
                        self._repeated_word = text
                    text = None
            items.append(item)
        return in_turn(items)

    def _words(self) -> list[_Lexeme]:
        """Take the bare words that come next on one line."""
        words: list[_Lexeme] = []
        line = self._next.line
        while self._next.kind == "word" and self._next.line == line:
            words.append(self._take())
        return words

    def _text(self, words: list[_Lexeme]) -> Text:
        text = self._rules.add_text(
            " ".join(word.text for word in words), self._place(words[0].line), self._after_number
        )
        self._after_number = text.text[-1:].isdecimal()
        return text

    def _mark(self, tag: str, bare_words: Text | None) -> Mark:
        """Make a tag's mark. Behind bare words a slot takes the last, or all of a number."""
        mark = mark_of(tag)
        if mark.kind != "slot" or bare_words is None:
            return mark
        value = last_value(bare_words.text)
        if value is None:
            *before, value = bare_words.text.split(" ")
            if before:
                self._rules.warnings.append(
                    f"{bare_words.place}: {{{mark.text}=}} takes only {value!r} of {bare_words.text!r}; put brackets "
                    "around the words that it should take"
                )
        return Mark("entry", f"{mark.text}={value}")

    def _item(self, depth: int) -> Expansion:
        if self._next.kind not in _ITEM_STARTS:
            raise self._unexpected("a word, a <rule>, '(' or '['")
        lexeme = self._take()
        if lexeme.kind == "quoted":
            return self._text([lexeme])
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

    def _reference(self, lexeme: _Lexeme) -> Expansion:
        name = lexeme.text.strip()
        grammar, _, simple_name = name.rpartition(".")
        if grammar in (self._grammar_name, self._grammar_name.rpartition(".")[2]):
            name = simple_name
        self._after_number = name.lower().endswith("number")
        self._rules.references.append(Reference(name, self._place(lexeme.line)))
        return self._rules.references[-1]

    def _take(self) -> _Lexeme:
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

    def _expect(self, kind: str, description: str) -> _Lexeme:
        if self._next.kind != kind:
            raise self._unexpected(description)
        return self._take()

    def _unexpected(self, description: str) -> DsrError:
        return self._error(self._next.line, f"expected {description}, but found {self._next}; correct the grammar")

    def _error(self, line: int, problem: str) -> DsrError:
        return self._place(line).error(problem)

    def _place(self, line: int) -> Place:
        return Place(self._rules.path, line)
