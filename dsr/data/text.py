"""The one place where text files are opened and decoded."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.storage import existing_file

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))  # marks left by joining files, and DOS's end of file


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    def error(self, problem: str) -> DsrError:
        return DsrError(f"{self.path}:{self.number}: {problem}")


def read_lines(path: Path, keep_tabs: bool = False) -> Iterator[Line]:
    """The lines that are not blank, trimmed, with accents composed. The file may be gzipped.

    `keep_tabs` leaves the ends of lines alone, for formats whose last field may be empty.
    """
    text = unicodedata.normalize("NFC", _decode(path, _read_bytes(path)).translate(_INVISIBLE))
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if line.strip():
            yield Line(path, number, line.lstrip() if keep_tabs else line.strip())


def read_table(path: Path) -> dict[str, Line]:
    """Lines of `ID REST`, as Kaldi keeps them: each ID with its line, whose text is the rest."""
    table: dict[str, Line] = {}
    for line in read_lines(path):
        key, *rest = line.text.split(maxsplit=1)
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


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > max(2, len(data) // 20):  # unmarked UTF-16: ASCII has zero bytes
        encoding = "utf-16-le" if data[1::2].count(0) > data[0::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise DsrError(
            f"{path}:{number}: byte {data[error.start]:#04x} is not {encoding.upper()} text, and a code page "
            "cannot be guessed safely; save the file as UTF-8"
        ) from None
    if "\0" in text:
        number = text.count("\n", 0, text.index("\0")) + 1
        raise DsrError(f"{path}:{number}: a zero byte, so the file is damaged or not text; check the path")
    return text
