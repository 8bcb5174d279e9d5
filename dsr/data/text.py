"""The one place where text files are opened and decoded."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from dsr.data.compression import text_bytes
from dsr.errors import DsrError, Problems

MAX_BYTES = 1 << 29
"""Of a text file, after decompression."""
MAX_LINES = 20_000_000
MAX_LIST_LINES = 3_000_000
"""Of a file whose lines are all kept, such as a list of recordings."""
MAX_LINE_CHARACTERS = 1 << 24

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    """The lines that are not blank, trimmed and with accents composed, as the file is read.

    `keep_tabs` leaves the ends of lines alone, for formats whose last field may be empty.
    """
    return _trimmed(path, _line_blocks(path, _decoded(path, text_bytes(path, max_bytes)), max_lines), keep_tabs)


def read_list(path: Path, encoding: str | None = None, keep_tabs: bool = False) -> Iterator[Line]:
    """As `read_lines`, for a caller that keeps the lines: a file past the limits is refused before the first."""
    return _trimmed(path, _whole(path, encoding, MAX_BYTES), keep_tabs)


def read_text(path: Path, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The whole text, with accents composed and plain line ends. `encoding` is for a file that is not Unicode."""
    return "\n".join(_whole(path, encoding, max_bytes))


def read_table(path: Path, problems: Problems | None = None, encoding: str | None = None) -> dict[str, Line]:
    """Lines of `ID REST`, as Kaldi keeps them: each ID with its line, whose text is the rest."""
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


def _trimmed(path: Path, line_blocks: Iterable[str], keep_tabs: bool) -> Iterator[Line]:
    lines = chain.from_iterable(block.split("\n") for block in line_blocks)
    for number, line in enumerate(lines, 1):
        if line and not line.isspace():
            yield Line(path, number, line.lstrip(_BLANKS) if keep_tabs else line.strip(_BLANKS))


def _whole(path: Path, code_page: str | None, max_bytes: int) -> Iterator[str]:
    blocks = []
    line_ends = 0
    for block in text_bytes(path, max_bytes):
        line_ends += max(block.count(b"\n"), block.count(b"\r"))
        _check_lines(path, line_ends, 2 * MAX_LIST_LINES if b"\r\r" in block or b"\0" in block else MAX_LIST_LINES)
        blocks.append(block)
    return _line_blocks(path, _decoded(path, blocks, _code_page_of(path, blocks, code_page)), MAX_LIST_LINES)


def _code_page_of(path: Path, blocks: list[bytes], code_page: str | None) -> str | None:
    """The code page that the user named holds only for files that are not Unicode."""
    if code_page is None:
        return None
    try:
        for _ in _decoded(path, blocks):
            pass
    except DsrError:
        return code_page
    return None


def _decoded(path: Path, data: Iterable[bytes], code_page: str | None = None) -> Iterator[str]:
    blocks = iter(data)
    first = next(blocks, b"")
    encoding = code_page or _unicode_form(first)
    number = 1
    try:
        b" ".decode(encoding, "ignore")  # refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(encoding)()
        for block in chain([first], blocks, [b""]):
            text = decoder.decode(block, final=not block)
            if "\0" in text:
                number += text.count("\n", 0, text.index("\0"))
                raise DsrError(f"{path}:{number}: a zero byte, so the file is binary or damaged; check the path")
            number += text.count("\n")
            yield text
    except (LookupError, UnicodeError) as error:
        if code_page or not isinstance(error, UnicodeDecodeError):
            raise DsrError(f"{path}: cannot be read as {encoding} ({error}); correct corpus.encoding") from None
        if encoding == "utf-8" and b"\0" in error.object:
            raise DsrError(f"{path}: a binary file, not text; check the path") from None
        number += error.object.count(b"\n", 0, error.start)
        raise DsrError(
            f"{path}:{number}: byte {error.object[error.start]:#04x} is not {encoding.upper()} text, and a code page "
            "cannot be guessed safely; save the file as UTF-8"
        ) from None


def _unicode_form(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if abs(odd_zeros - even_zeros) > max(2, len(start) // 20):  # unmarked UTF-16: ASCII has zero bytes on one side
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _line_blocks(path: Path, texts: Iterable[str], max_lines: int) -> Iterator[str]:
    """Blocks of whole lines, without the last line's end. Work on blocks is far quicker than work on lines."""
    rest = ""
    count = 0
    for text in texts:
        text = rest + text
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1  # a newline may yet follow the last return
        rest = text[end:]
        if len(rest) > MAX_LINE_CHARACTERS:
            raise DsrError(f"{path}:{count + 1}: a line of over {MAX_LINE_CHARACTERS:,} characters; check the path")
        if end:
            lines = cleaned(text[:end])
            count += lines.count("\n")
            _check_lines(path, count, max_lines)
            yield lines[:-1]
    yield cleaned(rest)


def cleaned(text: str) -> str:
    """With accents composed, plain line ends, and no invisible marks."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _check_lines(path: Path, count: int, limit: int) -> None:
    if count > limit:
        raise DsrError(f"{path}: more than {limit:,} lines, which is the limit; make it smaller")
