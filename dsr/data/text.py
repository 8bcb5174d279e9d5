"""The one place where text files are opened and decoded."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError, Problems
from dsr.storage import existing_file

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # marks left by joining files, and DOS's end of file
_PUNCTUATION = '.,;:!?"…“”„«»¡¿–—、。，！？،؟।'  # noqa: RUF001
_APOSTROPHES = dict.fromkeys(map(ord, "\u2018\u2019"), "'")


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    def error(self, problem: str) -> DsrError:
        return DsrError(f"{self.path}:{self.number}: {problem}")


def bare(word: str) -> str:
    """Without a sentence's punctuation around it, and with a plain apostrophe.

    >>> [bare(word) for word in ('"Hello,', "o\u2019clock!", "'em", "'quoted'", "[noise]", "...")]
    ['Hello', "o'clock", "'em", 'quoted', '[noise]', '']
    """
    word = word.translate(_APOSTROPHES).strip(_PUNCTUATION)
    return bare(word[1:-1]) if word.startswith("'") and word.endswith("'") else word


def normalised(word: str) -> str:
    """What two spellings of one word have in common."""
    return (bare(word) or word).casefold()


def read_text(path: Path, encoding: str | None = None) -> str:
    """With accents composed and lines that end in a newline. The file may be gzipped.

    `encoding` is for a file that is not Unicode.
    """
    text = _decode(path, _read_bytes(path), encoding).translate(_INVISIBLE)
    return re.sub(r"\r+\n|\r", "\n", unicodedata.normalize("NFC", text))


def read_lines(path: Path, keep_tabs: bool = False) -> Iterator[Line]:
    """The lines that are not blank, trimmed.

    `keep_tabs` leaves the ends of lines alone, for formats whose last field may be empty.
    """
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            yield Line(path, number, line.lstrip() if keep_tabs else line.strip())


def read_table(path: Path, problems: Problems | None = None) -> dict[str, Line]:
    """Lines of `ID REST`, as Kaldi keeps them: each ID with its line, whose text is the rest."""
    table: dict[str, Line] = {}
    for line in read_lines(path):
        key, *rest = line.text.split(maxsplit=1)
        with problems.noted() if problems else nullcontext():
            add_once(table, key, line._replace(text="".join(rest)))
    return table


def add_once(table: dict[str, Line], key: str, line: Line) -> None:
    if key in table:
        raise line.error(f"the ID {key!r} is already on line {table[key].number}; give each its own ID")
    table[key] = line


def _read_bytes(path: Path) -> bytes:
    data = existing_file(path).read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise DsrError(f"{path}: damaged gzip file ({error}); copy it again") from None


def _decode(path: Path, data: bytes, code_page: str | None) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > max(2, len(data) // 20):  # unmarked UTF-16: ASCII has zero bytes
        encoding = "utf-16-le" if data[1::2].count(0) > data[0::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if code_page:
            return _in_code_page(path, data, code_page)
        number = data.count(b"\n", 0, error.start) + 1
        raise DsrError(
            f"{path}:{number}: byte {data[error.start]:#04x} is not {encoding.upper()} text, and a code page "
            "cannot be guessed safely; save the file as UTF-8"
        ) from None
    if "\0" in text:
        number = text.count("\n", 0, text.index("\0")) + 1
        raise DsrError(f"{path}:{number}: a zero byte, so the file is damaged or not text; check the path")
    return text


def _in_code_page(path: Path, data: bytes, code_page: str) -> str:
    try:
        return data.decode(code_page)
    except (LookupError, UnicodeDecodeError) as error:
        raise DsrError(f"{path}: cannot be read as {code_page} ({error}); correct corpus.encoding") from None
