"""Reads text files, plain or compressed, as numbered lines."""

import io
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from dsr.errors import DsrError, Problems
from dsr.storage import existing_file

MAX_BYTES = 1 << 29
"""Of a text file, after decompression."""
MAX_LINES = 20_000_000
MAX_LIST_LINES = 3_000_000
"""Of a file whose lines are all kept, such as a list of recordings."""
MAX_LINE_CHARACTERS = 1 << 24

_BLOCK = 1 << 20
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_INVISIBLE = "\ufeff\u200b\x1a"  # marks left by joining files, and DOS's end of file
_BLANKS = " \t\f\v"
_SEPARATOR = re.compile(r"[ \t]+")


class Line(NamedTuple):
    """A line of a file, which can name itself in an error. Number 0 stands for the whole file."""

    path: Path
    number: int
    text: str

    def error(self, problem: str) -> DsrError:
        return DsrError(f"{self.path}:{self.number}: {problem}" if self.number else f"{self.path}: {problem}")


def split_fields(text: str, maxsplit: int = 0) -> list[str]:
    """Splits at spaces and tabs alone. A no-break or ideographic space may be part of a word.

    >>> split_fields(" -0.5\\t10\\u00a0000  x")
    ['-0.5', '10\\xa0000', 'x']
    """
    if text.isascii() and not maxsplit:
        return text.split()
    text = text.strip(_BLANKS)
    return _SEPARATOR.split(text, maxsplit) if text else []


def read_lines(
    path: Path, keep_tabs: bool = False, max_bytes: int = MAX_BYTES, max_lines: int = MAX_LINES
) -> Iterator[Line]:
    """Yield the lines that are not blank, trimmed and with accents composed, as the file is read.

    `keep_tabs` leaves the ends of lines alone, for formats whose last field may be empty.
    """
    return _trimmed(path, _blocks(path, None, max_bytes, max_lines), keep_tabs)


def read_list(path: Path, encoding: str | None = None, keep_tabs: bool = False) -> Iterator[Line]:
    """Yield lines as `read_lines` does, but refuse a file past the limits before the first of them."""
    return _trimmed(path, list(_blocks(path, encoding, MAX_BYTES, MAX_LIST_LINES)), keep_tabs)


def read_text(path: Path, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """Read the whole text, with accents composed and plain line ends. `encoding` is for a file that is not Unicode."""
    return "".join(_blocks(path, encoding, max_bytes, MAX_LIST_LINES))


def read_table(path: Path, problems: Problems | None = None, encoding: str | None = None) -> dict[str, Line]:
    """Read lines of `ID REST`, as Kaldi keeps them: each ID with its line, whose text is the rest."""
    table: dict[str, Line] = {}
    for line in read_list(path, encoding):
        key, *rest = split_fields(line.text, maxsplit=1)
        with problems.noted() if problems else nullcontext():
            add_once(table, key, line._replace(text="".join(rest)))
    return table


def add_once(table: dict[str, Line], key: str, line: Line) -> None:
    if key in table:
        raise line.error(f"the ID {key!r} is already on line {table[key].number}; give each its own ID")
    table[key] = line


def _trimmed(path: Path, blocks: Iterable[str], keep_tabs: bool) -> Iterator[Line]:
    lines = chain.from_iterable(block.removesuffix("\n").split("\n") for block in blocks)
    for number, line in enumerate(lines, 1):
        if line and not line.isspace():
            yield Line(path, number, line.lstrip(_BLANKS) if keep_tabs else line.strip(_BLANKS))


def cleaned(text: str) -> str:
    """Compose accents, make line ends plain, and drop invisible marks and a terminal's colour codes."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text)
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def unicode_encoding_of(head: bytes) -> str | None:
    """Name the Unicode encoding of a text that starts with these bytes, or return None if it has none."""
    import chardet  # here, since most commands read no text

    return chardet.detect(head, max_bytes=len(head) + 1, include_encodings=_UNICODE, no_match_encoding=None)["encoding"]


def _blocks(path: Path, code_page: str | None, max_bytes: int, max_lines: int) -> Iterator[str]:
    """Yield blocks of whole lines, within the limits. Work on blocks is far quicker than work on lines."""
    size = lines = 0
    for block in _decoded(path, code_page):
        if "\0" in block:
            raise DsrError(
                f"{path}: a binary file, not text; unpack an archive, save a workbook as CSV, "
                "or give the ARPA file of a language model"
            )
        try:
            size += len(block.encode())
        except UnicodeEncodeError as error:
            line = Line(path, lines + block.count("\n", 0, error.start) + 1, "")
            byte = ord(block[error.start]) & 0xFF
            raise line.error(f"byte {byte:#04x} is not {code_page or 'Unicode'} text; save the file as UTF-8") from None
        lines += block.count("\n")
        if len(block) >= _BLOCK + MAX_LINE_CHARACTERS:
            raise DsrError(f"{path}:{lines + 1}: a line of over {MAX_LINE_CHARACTERS:,} characters; check the path")
        if size > max_bytes or lines > max_lines:
            limit = f"{max_lines:,} lines" if lines > max_lines else f"{max_bytes / 2**20:,.4g} MB of text"
            raise DsrError(f"{path}: more than {limit}, which is the limit; make it smaller")
        yield cleaned(block)


def _decoded(path: Path, code_page: str | None) -> Iterator[str]:
    """Yield the text in blocks. Bytes that do not decode become lone surrogates, so that their line can be named."""
    from xopen import xopen  # here, since most commands read no text

    # By descriptor, since xopen would believe a name's suffix over the content.
    with existing_file(path).open("rb") as named, os.fdopen(named.fileno(), "rb", closefd=False) as file:
        try:
            unpacked: Any = xopen(file, "rb", threads=0)
            with io.BufferedReader(unpacked, 16 * _BLOCK if code_page else _BLOCK) as data:
                text = io.TextIOWrapper(
                    data, unicode_encoding_of(data.peek()) or code_page or "utf-8", "surrogateescape"
                )
                yield from iter(lambda: text.read(_BLOCK) + text.readline(MAX_LINE_CHARACTERS), "")
        except LookupError:
            raise DsrError(f"{path}: {code_page!r} is not the name of a code page; write one such as cp1252") from None
        except Exception as error:  # each decompressor has its own
            raise DsrError(f"{path}: the file is damaged or cut short ({error}); copy it again") from None
