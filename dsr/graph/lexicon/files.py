"""Reads lexicons in the styles of the CMU dictionary, Kaldi, the Montreal Forced Aligner and HTK.

They all fit one pattern:  WORD[(2)]  [[OUTPUT]]  [NUMBER...]  PHONE...  [sp]  [# comment]
A few lines can be read in two ways, and the phones that the other lines use decide those.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from typing import NamedTuple

from dsr.data.text import Line, split_fields
from dsr.graph.lexicon.arpabet import PHONES

Pronunciation = tuple[str, ...]

_MAX_LINE_CHARACTERS = 10_000
_TRAILING_COMMENT = re.compile(r"[ \t]#[ \t].*")
_COMMENT_MARKS = ("#", ";", "//")
_QUOTED_WORD = re.compile(r'"((?:[^"\\]|\\.)+)"(?=[ \t])')
_OUTPUT_SYMBOL = re.compile(r"\[[^\]]*\][ \t]+")
_HTK_ESCAPE = re.compile(rb"""\\([0-3][0-7]{2}|['"\\])""")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_STRESS = re.compile(r"[AEIOU][AEHOWXYR][012]")  # ARPAbet vowels only: elsewhere a digit may be a tone
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_DISAMBIGUATION = re.compile(r"#\d+")
_HTK_SILENCES = ("sp", "sil")


class _Row(NamedTuple):
    line: Line
    word: str
    numbers: list[str]  # the fields after the word that look like numbers
    phones: list[str]  # all that follow those
    beside_word: list[str]  # those of `phones` that stand before the line's first tab


def parse_lexicon(lines: Iterable[Line]) -> Iterator[tuple[str, Pronunciation]]:
    """Yield each word with a pronunciation. Probabilities, stress marks, output symbols and comments are dropped."""
    rows = [row for row in map(_split, lines) if row]
    plain_rows = [row for row in rows if not row.word.startswith(_COMMENT_MARKS)]
    known = {phone for row in plain_rows for phone in row.phones[len(row.beside_word) :]}
    known |= {phone for row in plain_rows if not row.phones for phone in row.numbers[1:]}
    has_number_column = len(plain_rows) > 1 and all(row.numbers and row.phones for row in plain_rows)
    without_stress = _StressMarks()

    for row in rows:
        phones = _leading_phones(row, known, has_number_column) + row.phones
        if row.word.startswith(_COMMENT_MARKS):  # a word may begin so too, as in the CMU dictionary
            is_entry = phones and all(phone in known or without_stress[phone] in PHONES for phone in phones)
            if not is_entry:
                continue
        elif not known.issuperset(row.beside_word):
            words = [row.word, *row.numbers, *row.beside_word]
            raise row.line.error(
                f"{' '.join(words)!r} is several words; give each a line of its own, or write {'_'.join(words)}"
            )
        if not phones:
            raise row.line.error(
                f"{row.word!r} has no pronunciation; write the word, then its phones, with spaces between"
            )
        # The graphs add their own optional silences, and need no disambiguation symbols.
        while len(phones) > 1 and (phones[-1] in _HTK_SILENCES or _DISAMBIGUATION.fullmatch(phones[-1])):
            phones.pop()
        yield row.word, tuple(map(without_stress.__getitem__, phones))


class _StressMarks(dict[str, str]):
    """Each phone without its stress mark."""

    def __missing__(self, phone: str) -> str:
        self[phone] = phone[:-1] if _STRESS.fullmatch(phone) else phone
        return self[phone]


def _split(line: Line) -> _Row | None:
    """Split a line into its fields; None if it holds no word that is spoken."""
    if line.text.startswith(";;;"):
        return None
    if len(line.text) > _MAX_LINE_CHARACTERS:
        raise line.error(f"a line of over {_MAX_LINE_CHARACTERS:,} characters; write one word and its phones a line")
    text = _TRAILING_COMMENT.sub("", line.text)
    quoted = _QUOTED_WORD.match(text)
    word = quoted[0] if quoted else split_fields(text)[0]
    rest = text[text.index(word) + len(word) :]
    if quoted:
        word = quoted[1]
        if len(split_fields(word)) != 1:
            raise line.error(f"{word!r} is not one word; give each a line of its own, or join them with _")

    before_tab = rest.partition("\t")[0].split() if "\t" in rest else []
    output = _OUTPUT_SYMBOL.match(rest.lstrip(" \t"))
    if output:
        rest = rest.lstrip(" \t")[output.end() :]
        before_tab = []
    fields = rest.split()  # only a word may hold a no-break space
    count = 0
    while count < len(fields) and _NUMBER.fullmatch(fields[count]):
        count += 1
    if output and output[0].startswith("[]") and all(field in _HTK_SILENCES for field in fields[count:]):
        return None  # as HTK's `SENT-END [] sil`
    return _Row(line, _VARIANT.sub("", _unescaped(word)), fields[:count], fields[count:], before_tab[count:])


def _leading_phones(row: _Row, known: set[str], has_number_column: bool) -> list[str]:
    """Find the numbers after the word that are phones, as some of X-SAMPA's are, and not probabilities."""
    numbers = row.numbers
    if not row.phones and len(numbers) > 1:  # units that are numbered
        return list(dropwhile(lambda number: not number.isdecimal(), numbers))
    for position, number in enumerate(numbers):
        if not number.isdecimal() or (position == 0 and has_number_column):
            continue
        may_be_probability = row.phones and (number in ("0", "1") or len(numbers) == 4)  # four with those of silence
        if number in known or not may_be_probability:
            return numbers[position:]
    return []


def _unescaped(word: str) -> str:
    """Remove HTK's backslashes, which stand before a quote or before a byte in octal."""
    if "\\" not in word:
        return word
    encoded = _HTK_ESCAPE.sub(
        lambda match: bytes([int(match[1], 8)]) if match[1].isdigit() else match[1], word.encode()
    )
    try:
        unescaped = encoded.decode()
    except UnicodeDecodeError:
        return word
    return unescaped if unescaped.isprintable() and " " not in unescaped else word
