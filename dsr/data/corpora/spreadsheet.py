"""Finds the rows and columns in a CSV or TSV file of recordings, however it was saved."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from dsr.data.audio_names import is_audio_name
from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.columns import fields_of
from dsr.data.text import Line, split_fields
from dsr.errors import DsrError

_DELIMITERS = "\t,;|"
_SAMPLE_LINES = 50
_SAMPLE_CHARACTERS = 10_000
_MAX_COLUMNS = 10_000
_FESTVOX_LINE = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')


class Row(NamedTuple):
    line: Line
    cells: list[str]


@dataclass
class Table:
    """The rows of a list, under its own headings or under those that its layout implies."""

    layout: str
    headings: list[str]
    rows: Iterable[Row]
    header: Line
    titles: list[Line] = field(default_factory=list)
    """Lines above the header, which are skipped."""
    delimiter: str = " "


def read_spreadsheet(path: Path, lines: Sequence[Line], finder: AudioFinder) -> Table:
    """Find the rows and columns. With no header, they must be audio and transcript, or LJSpeech's three."""
    sample = [line.text[:_SAMPLE_CHARACTERS] for line in lines[:_SAMPLE_LINES]]

    def names_a_file(cell: str) -> bool:
        return bool(cell) and (is_audio_name(cell) or finder.exists(cell))

    for is_audio in (is_audio_name, names_a_file):  # the second may have to search the disk
        fits = {delimiter: _fit(sample, delimiter, is_audio) for delimiter in _DELIMITERS}
        delimiter = max(fits, key=fits.__getitem__)
        if fits[delimiter]:
            return _table(path, _rows(lines, delimiter), delimiter, names_a_file)
    rows = (Row(line, _id_and_text(line.text)) for line in lines)
    first = list(islice(rows, _SAMPLE_LINES))
    if 2 * sum(names_a_file(row.cells[0]) and len(row.cells) > 1 for row in first) > len(first):
        return Table("a list of IDs and transcripts", ["audio", "text"], chain(first, rows), Line(path, 0, ""))
    raise _no_columns(path)


def _table(path: Path, rows: Iterator[Row], delimiter: str, names_a_file: Callable[[str], bool]) -> Table:
    first = list(islice(rows, _SAMPLE_LINES))
    header = next((row for row in first if {"audio", "text"} <= fields_of(row.cells).keys()), None)
    for number, row in enumerate(first):
        titles = [title.line for title in first[:number]]
        if row is header:
            layout = "Common Voice" if "client_id" in row.cells else "a list"
            return Table(layout, _trimmed(row.cells), chain(first[number + 1 :], rows), row.line, titles, delimiter)
        is_audio = is_audio_name if header else names_a_file
        audio = [index for index, cell in enumerate(row.cells[:2]) if is_audio(cell)]
        if not audio:
            continue
        body = [*first[number:], *rows]
        if delimiter == "|" and audio[0] == 0 and _is_ljspeech(body[:_SAMPLE_LINES]):
            body = [Row(row.line, [row.cells[0], *_trimmed(row.cells[1:])[-1:]]) for row in body]
            return Table("LJSpeech", ["audio", "text"], body, Line(path, 0, ""), titles)
        if _has_third_column(body, delimiter):
            break
        if titles and _is_like_the_rows(first[number - 1], row, audio[0]):  # its file is missing, and that must be said
            body.insert(0, first[number - 1])
            titles.pop()
        headings = ["audio", "text"] if audio[0] == 0 else ["text", "audio"]
        return Table("a list with no header", headings, body, Line(path, 0, ""), titles, delimiter)
    raise _no_columns(path)


def _no_columns(path: Path) -> DsrError:
    return DsrError(
        f"{path}: cannot tell which columns hold audio and words; put a line above that heads them `audio` and "
        "`transcript`, and any others `speaker`, `start` or `end`"
    )


def _fit(lines: list[str], delimiter: str, is_audio: Callable[[str], bool]) -> int:
    """How many lines this delimiter cuts into a header, or into a file's name and more."""
    rows = ([cell.strip().strip('"') for cell in line.split(delimiter, 100)] for line in lines)
    return sum(len(row) > 1 and (len(fields_of(row)) > 1 or any(map(is_audio, row[:10]))) for row in rows)


def _is_like_the_rows(title: Row, row: Row, audio: int) -> bool:
    """Whether the cell above a file's name is a name too: it has a suffix, or differs only in its digits."""
    name = title.cells[audio] if audio < len(title.cells) else ""
    same_pattern = re.sub(r"\d+", "0", name) == re.sub(r"\d+", "0", row.cells[audio])
    return len(_trimmed(title.cells)) > 1 and (same_pattern or bool(re.fullmatch(r"\S+\.[a-z]\w{1,3}", name)))


def _is_ljspeech(rows: list[Row]) -> bool:
    """Whether the third column is the second once more, normalised. In other lists, the second is the speaker."""
    texts = [row.cells[1:] for row in rows if len(_trimmed(row.cells)) > 2]
    if not texts or any(len(_trimmed(cells)) > 2 for cells in texts):
        return False
    words = [[set(re.findall(r"\w+", cell.casefold())) for cell in cells[:2]] for cells in texts]
    return 2 * sum(bool(written & spoken) for written, spoken in words) > len(words)


def _has_third_column(rows: list[Row], delimiter: str) -> bool:
    """A comma or semicolon may be part of a transcript that has no quotes, but then not in every row.

    Nor in half of them, if no space ever follows it.
    """
    wide = [row for row in rows if any(row.cells[2:])]
    if not wide:
        return False
    is_prose = 2 * len(wide) < len(rows) or any(f"{delimiter} " in row.line.text for row in wide)
    return delimiter in "\t|" or not is_prose or all(len(row.cells) > 2 for row in rows)


def _id_and_text(text: str) -> list[str]:
    festvox = _FESTVOX_LINE.fullmatch(text.strip())
    return list(festvox.groups()) if festvox else split_fields(text, maxsplit=1) or [""]


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []


def _rows(lines: Sequence[Line], delimiter: str) -> Iterator[Row]:
    """Those that are not empty. Between tabs and bars, quotes are often part of the text."""
    for line in lines:
        if line.text.count(delimiter) >= _MAX_COLUMNS:
            raise line.error(f"more than {_MAX_COLUMNS:,} columns; write one recording on each line")
    if delimiter in "\t|" and not _quotes_pair_up(lines, delimiter):
        rows = (Row(line, [cell.strip() for cell in line.text.split(delimiter)]) for line in lines)
        return (row for row in rows if any(row.cells))
    return _quoted_rows(lines, delimiter)


def _quotes_pair_up(lines: Sequence[Line], delimiter: str) -> bool:
    try:
        rows = _quoted_rows(lines, delimiter)
        return not any("\n" in cell and delimiter in cell for row in rows for cell in row.cells)
    except DsrError:
        return False


def _quoted_rows(lines: Sequence[Line], delimiter: str) -> Iterator[Row]:
    spaces_after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    texts = (spaces_after_quote.sub('"', line.text) + "\n" for line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = 0
    try:
        for cells in reader:
            row = Row(lines[first], [cell.strip() for cell in cells])
            if any(row.cells):
                yield row
            first = reader.line_num
    except csv.Error as error:
        raise lines[first].error(
            f"the double quotes do not pair up ({error}); write a quote in a cell as two"
        ) from None
