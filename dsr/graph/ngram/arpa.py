"""Reads back-off language models in the ARPA format, line by line and within limits."""

import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from dsr.data.text import Line, read_lines, split_fields
from dsr.errors import DsrError
from dsr.graph.limits import MAX_BYTES_PER_NGRAM, MAX_RESCORING_NGRAMS, MAX_WORDS, GrammarLimits
from dsr.graph.ngram.model import END, START, Ngrams

_HEADING = re.compile(r"\\(\d{1,4})-grams:", re.IGNORECASE)
_COUNT = re.compile(r"ngram\s+(\d{1,4})\s*=\s*(\d{1,30})", re.IGNORECASE)
_MAX_LINE_CHARACTERS = 10_000
_MAX_HEADER_LINES = 10_000
_MAX_SECTIONS = 1_000
_LOG_ZERO = -99
_MAX_BACKOFF = 1e30  # beyond it float32 overflows
_ROUNDING = 1e-4  # a log probability may be above zero by this much
_LOG_TEN = math.log(10)


def language_model_lines(path: Path, max_ngrams: int) -> Iterator[Line]:
    """Read the lines of a file that may be as long as a model of `max_ngrams` and its preamble."""
    preamble = GrammarLimits().characters
    return read_lines(path, max_bytes=MAX_BYTES_PER_NGRAM * max_ngrams + preamble, max_lines=max_ngrams + preamble)


def is_data_line(line: Line) -> bool:
    return line.text.lower() == "\\data\\"


def not_arpa(path: Path) -> DsrError:
    return DsrError(f"{path}: no \\data\\ line, so not an ARPA language model; give an ARPA file, or `loop`")


def parse_arpa(
    path: Path, lines: Iterator[Line], max_ngrams: int, is_usable: Callable[[str], object] | None = None
) -> Ngrams:
    """Read the n-grams of the lines after `\\data\\`. At most `MAX_WORDS` of their words may be `is_usable`."""
    # Parsing takes far longer than reading, so a model of too many lines is refused before any is parsed.
    sections = _read_sections(path, lines, max_ngrams)
    vocabulary = _Vocabulary(path, max_ngrams, is_usable)
    ngrams: Ngrams = {}
    for section in sections:
        for number in section.line_numbers:
            if not _add_entry(ngrams, section.texts.popleft(), section.order, vocabulary):
                raise DsrError(
                    f"{path}:{number}: not a {section.order}-gram; expected a log probability, {section.order} "
                    "word(s) and an optional back-off"
                )
    return ngrams


class _Section(NamedTuple):
    """The lines under one heading."""

    order: int
    texts: deque[str]
    line_numbers: "array[int]"


def _read_sections(path: Path, lines: Iterator[Line], max_ngrams: int) -> list[_Section]:
    declared, line = _parse_header(path, lines, max_ngrams)
    sections: list[_Section] = []
    found: Counter[int] = Counter()
    while line.text.lower() != "\\end\\":
        heading = _HEADING.fullmatch(line.text)
        if not heading or not int(heading[1]) or len(sections) == _MAX_SECTIONS:
            raise line.error("expected a heading such as \\2-grams:, once for each order, or \\end\\; correct the line")
        order = int(heading[1])
        section = _Section(order, deque(), array("q"))
        room = min(declared.get(order, max_ngrams) - found[order], max_ngrams - found.total())
        for line in lines:
            if line.text[0] == "\\":
                break
            if len(line.text) > _MAX_LINE_CHARACTERS:
                raise line.error(f"an n-gram of over {_MAX_LINE_CHARACTERS:,} characters; correct the line")
            if len(section.texts) == room:
                if found[order] + room == declared.get(order):
                    raise _miscounted(path, order, declared[order], "more")
                raise _too_many(path, max_ngrams)
            section.texts.append(line.text)
            section.line_numbers.append(line.number)
        else:
            raise _cut_short(path)
        sections.append(section)
        found[order] += len(section.texts)

    for order, expected in declared.items():
        if found[order] != expected:
            raise _miscounted(path, order, expected, str(found[order]))
    return sections


def _parse_header(path: Path, lines: Iterator[Line], max_ngrams: int) -> tuple[dict[int, int], Line]:
    """Read the number of n-grams that is declared for each order, and the line after the header."""
    declared: dict[int, int] = {}
    for number, line in enumerate(lines):
        if _HEADING.fullmatch(line.text) or line.text.lower() == "\\end\\":
            return declared, line
        if number == _MAX_HEADER_LINES:
            raise line.error("no \\1-grams: heading has followed \\data\\; give an ARPA file")
        count = _COUNT.fullmatch(line.text)
        if count:
            declared[int(count[1])] = int(count[2])
            if sum(declared.values()) > max_ngrams:
                raise _too_many(path, max_ngrams)
    raise _cut_short(path)


class _Vocabulary(dict[str, str]):
    """Gives all n-grams the same string for a word, to save memory, and counts the words as they come."""

    def __init__(self, path: Path, max_words: int, is_usable: Callable[[str], object] | None) -> None:
        self._path = path
        self._max_words = max_words
        self._is_usable = is_usable
        self._usable = 0

    def __missing__(self, word: str) -> str:
        is_marker = word.lower() in (START, END)
        if not is_marker and self._is_usable and self._is_usable(word):
            self._usable += 1
        if self._usable > MAX_WORDS or len(self) >= self._max_words:
            limit = MAX_WORDS if self._usable > MAX_WORDS else self._max_words
            raise DsrError(f"{self._path}: over {limit:,} words are too many; give a smaller language model")
        self[word] = word.lower() if is_marker else word
        return self[word]


def _add_entry(ngrams: Ngrams, text: str, order: int, vocabulary: _Vocabulary) -> bool:
    """Add a line's n-gram, or return False if it is none."""
    fields = split_fields(text)
    if len(fields) not in (order + 1, order + 2):
        return False
    try:
        probability = float(fields[0])
        backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
    except ValueError:
        return False
    if not (probability <= _ROUNDING and backoff < _MAX_BACKOFF):
        return False
    words = tuple(map(vocabulary.__getitem__, fields[1 : order + 1]))
    ngrams[words] = (max(probability, _LOG_ZERO) * _LOG_TEN, max(backoff, _LOG_ZERO) * _LOG_TEN)
    return True


def _too_many(path: Path, max_ngrams: int) -> DsrError:
    if max_ngrams >= MAX_RESCORING_NGRAMS:
        return DsrError(f"{path}: over {max_ngrams:,} n-grams are too many; prune the model")
    return DsrError(
        f"{path}: over {max_ngrams:,} n-grams are too many for a decoding graph; prune the model, and rescore with "
        "the whole one"
    )


def _miscounted(path: Path, order: int, expected: int, found: str) -> DsrError:
    return DsrError(
        f"{path}: the header promises {expected} {order}-grams, but there are {found}; correct the header or copy "
        "the file again"
    )


def _cut_short(path: Path) -> DsrError:
    return DsrError(f"{path}: no \\end\\ line, so the file is cut short; copy it again")
