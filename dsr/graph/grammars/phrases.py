"""Reads a list of phrases: one a line, each perhaps with tags in braces and a comment."""

import re
from collections.abc import Iterable
from pathlib import Path

from dsr.data.text import Line
from dsr.errors import DsrError
from dsr.graph.grammars.english.values import last_value
from dsr.graph.grammars.meaning import Mark, mark_of
from dsr.graph.grammars.rules import (
    GARBAGE,
    NULL,
    SPECIAL_RULES,
    Expansion,
    Marked,
    Place,
    Reference,
    Rules,
    Text,
    in_turn,
    one_of,
)
from dsr.graph.limits import MAX_PHRASE_LENGTH, GrammarLimits

_TAG = re.compile(r"\{([^{}]*)\}")
_COMMENT_LINE = re.compile(r"#|//|;|/\*.*\*/$")
_BULLET = re.compile(r"[-*\u2013\u2022]\s+(?=[\"\u201c]?[^\W\d_])")
_TAG_OR_COMMENT = re.compile(
    r"""(?P<tag> \{[^{}]*\} ) (?: \s* (?:\#(?!\d)|;|--\s) .* )?
      | (?<!:) // .*
      | /\* [^*]* \*/
      | (?:\s\s|\t) [\#;] \s [^{}]+ $""",
    re.VERBOSE,
)
_AS_JSGF = "write each phrase out on a line of its own, or write JSGF, which begins with `#JSGF V1.0;`"
_AS_COLUMNS = "keep one phrase a line, and put what goes with it in braces, as in `lamp on {{on}}`"
# What would change a phrase unnoticed if it were taken for punctuation or for words.
_SLIPS = {
    r"\{": "{!r} is not closed; add '}}', as in the tag of `lamp on {{on}}`",
    r"\}": "{!r} closes nothing; add '{{', as in the tag of `lamp on {{on}}`",
    r"[\uff5b\uff5d]": "{!r} is a wide brace; write a tag in plain ones",
    r"[][<>|\\]|/[-+.\de]{1,20}/(?!\d)|/\*|\*/": "{!r} has no meaning in a list of phrases; " + _AS_JSGF,
    r"\t(?=\s*\S)": "a tab begins a second column; " + _AS_COLUMNS,
    r"""(?:^|(?<=[^\W\d]|"))[,;](?=[\w"])|(?<=\d)[,;](?=[^\W\d]|")""": "{!r} with no space begins a second column; "
    + _AS_COLUMNS,
    r"(?<=[^\W\d])\s?=(?=\s*[^\W\d])": "{!r} is another tool's notation; write `equals` if it is spoken, or else "
    + _AS_COLUMNS,
}
_ANY_SLIP = re.compile("|".join(f"({pattern})" for pattern in _SLIPS))
_UNCLEAR_COMMENT = re.compile(r"(?<=\s)(?:#(?! ?\d+\s*$|\d)|;|--\s)(?=.*\w)")
_REMARK = re.compile(r"\s*(\(.*\)\s*$|[-\u2013\u2014%!]\s+[^\W\d]|#)")
_NUMBERING = re.compile(r"(?:\d{1,5}[.:]\s*|\(?(?:\d{1,5}|[a-z])\)\s*|\d{1,5}\s[-\u2013]\s+)(?=[^\W\d_])|(?:--|%)\s")
_PLACEHOLDER = re.compile(r"\w\s+((?:the|my)\s*\{[a-z_:]+\}|to\s*\{[a-z_:]+\}\W*$)", re.IGNORECASE)


def parse_phrases(path: Path, lines: Iterable[Line], limits: GrammarLimits) -> Rules:
    """Read phrases that are all equally likely, as one public rule that is named after the file."""
    rules = Rules(path)
    phrases = []
    size = 0
    for line in lines:
        text = line.text.strip()
        if _COMMENT_LINE.match(text):
            continue
        if len(text) > MAX_PHRASE_LENGTH:
            raise line.error(f"a line of over {MAX_PHRASE_LENGTH:,} characters; write one phrase a line")
        phrases.append(_parse_phrase(text, Place(path, line.number), rules))
        size += len(text.split())
        if size > limits.expansion:
            raise line.error(f"the list has over {limits.expansion:,} words, which is the limit; use fewer phrases")
    if not phrases:
        raise DsrError(f"{path}: the grammar is empty; write a phrase on each line, or give JSGF or an ARPA file")
    _refuse_bare_numbering(rules.texts)
    rules.public.append(Reference(path.stem, Place(path, 1)))
    rules.named[path, path.stem] = one_of(phrases)
    return rules


def _refuse_bare_numbering(texts: list[Text]) -> None:
    """Tell `1 lamp on`, `2 stop`, `3 go` from `1 minute`, `2 minutes`, `3 minutes`."""
    if len(texts) > 2 and all(text.text.startswith(f"{number} ") for number, text in enumerate(texts, 1)):
        phrases = {text.text.partition(" ")[2] for text in texts}
        if len(phrases) == len(texts):
            raise texts[0].place.error(
                "the lines are numbered; remove the numbers, or write them in words if they are said"
            )


def _parse_phrase(text: str, place: Place, rules: Rules) -> Expansion:
    text = _TAG_OR_COMMENT.sub(lambda match: match["tag"] or " ", text).strip()
    if bullet := _BULLET.match(text):
        text = text[bullet.end() :]
    _refuse_slips(text, place)

    pieces = _TAG.split(text)
    items: list[Expansion] = []
    words = ""
    for piece, tag in zip(pieces[::2], [*pieces[1::2], None], strict=True):
        if piece.strip():
            words = piece.strip()
            items.append(_spoken(words, place, rules))
        if tag is None:
            break
        mark = mark_of(tag)
        if mark.kind == "slot" and (value := last_value(words)):
            mark = Mark("entry", f"{mark.text}={value}")
        items.append(Marked(items.pop() if items else NULL, mark))
    if not words:
        raise place.error("a tag without a phrase; write the words before it")
    return in_turn(items)


def _spoken(text: str, place: Place, rules: Rules) -> Expansion:
    items: list[Expansion] = []
    for position, piece in enumerate(text.split(GARBAGE)):
        if position:
            items.append(SPECIAL_RULES["GARBAGE"])
        if piece.strip():
            items.append(rules.add_text(piece.strip(), place))
    return in_turn(items)


def _refuse_slips(text: str, place: Place) -> None:
    if numbering := _NUMBERING.match(text):
        raise place.error(
            f"{numbering[0].strip()!r} looks like a line's number or mark, and would have to be spoken; remove it"
        )
    if placeholder := _PLACEHOLDER.search(text):
        raise place.error(
            f"in {placeholder[1]!r} the braces seem to stand for words, but they hold a tag, which is not spoken; "
            + _AS_JSGF
        )
    pieces = _TAG.split(text.replace(GARBAGE, " "))[::2]
    for piece in pieces:
        if slip := _ANY_SLIP.search(piece):
            raise place.error(list(_SLIPS.values())[(slip.lastindex or 1) - 1].format(slip[0].strip()))
    if len(pieces) > 1 and _REMARK.match(pieces[-1]):
        raise place.error(
            f"{pieces[-1].strip()!r} looks like a comment, but would have to be spoken; write `//` before it"
        )
    if comment := _UNCLEAR_COMMENT.search(pieces[-1]):
        raise place.error(
            f"{comment[0].strip()!r} could begin a comment or be spoken; write `//` before a comment, or say the sign"
        )
