"""Finds the rows and columns in a CSV or TSV file of recordings, however it was saved."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from dsr.console import log
from dsr.data.text import Line, read_text
from dsr.errors import DsrError

_HEADINGS = {
    "audio": "audio audiofile audiofilepath audiofilename audiopath clip file filename filepath path recording wav "
    "wavfile wavfilename wavpath",
    "text": "transcript transcription text sentence words normalizedtext",
    "speaker": "speaker speakerid spk spkid clientid",
    "id": "id uttid utteranceid",
    "start": "start",
    "end": "end",
}
_AUDIO_NAME = re.compile(r".+\.(wav|wave|flac|ogg|oga|opus|mp3|sph|wv1|aiff?|au|caf|raw|pcm|[ua]l|m4a)", re.IGNORECASE)
_DELIMITERS = "\t,;|"
_SAMPLE_LINES = 50


class Row(NamedTuple):
    line: Line
    cells: list[str]


class Sheet(NamedTuple):
    rows: list[Row]
    columns: dict[str, int]
    """Where each of the known headings is."""
    width: int

    def fields(self, row: Row) -> dict[str, str]:
        """A transcript in the last column may hold the delimiter without quotes."""
        cells = row.cells + [""] * (self.width - len(row.cells))
        if any(cells[self.width :]) and self.columns["text"] != self.width - 1:
            raise row.line.error(f"{len(cells)} columns, not {self.width}; put the transcript in double quotes")
        cells[self.width - 1 :] = [" ".join(cells[self.width - 1 :]).strip()]
        if "\n" in (text := cells[self.columns["text"]]) and _AUDIO_NAME.search(text):
            raise row.line.error("a double quote is not closed, so the next rows are taken for its text; close it")
        return {name: cells[column] for name, column in self.columns.items()}


def read_sheet(path: Path, encoding: str | None = None) -> Sheet:
    """Without a header, there must be just two columns: the audio file and its transcript."""
    text = read_text(path, encoding)
    sample = [line for line in text.split("\n") if line.strip()][:_SAMPLE_LINES]
    rows = _rows(path, text, max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter)))
    for number, row in enumerate(rows):
        if {"audio", "text"} <= (columns := _headings(row.cells)).keys():
            sheet = Sheet(rows[number + 1 :], columns, len(row.cells))
        elif audio := [column for column, cell in enumerate(row.cells) if _AUDIO_NAME.fullmatch(cell)]:
            if audio[0] > 1 or min(len(other.cells) for other in rows[number:]) > 2:
                break
            sheet = Sheet(rows[number:], {"audio": audio[0], "text": 1 - audio[0]}, 2)
        else:
            continue
        for skipped in rows[:number]:
            log.info("%s:%d: taken for a title, and skipped", path, skipped.line.number)
        return sheet
    raise DsrError(f"{path}: cannot tell which columns hold audio and words; head them `audio` and `transcript`")


def _headings(cells: list[str]) -> dict[str, int]:
    """If several columns could be the same field, the earlier name in `_HEADINGS` wins."""
    plain = [re.sub(r"[\W_]", "", cell).casefold() for cell in cells]
    found = {field: [name for name in names.split() if name in plain] for field, names in _HEADINGS.items()}
    return {field: plain.index(names[0]) for field, names in found.items() if names}


def _fit(lines: list[str], delimiter: str) -> int:
    """How many lines this delimiter cuts into a header, or into a file's name and more."""
    rows = ([cell.strip().strip('"') for cell in line.split(delimiter)] for line in lines)
    return sum(len(row) > 1 and (len(_headings(row)) > 1 or any(map(_AUDIO_NAME.fullmatch, row))) for row in rows)


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    """Those that are not empty, without empty cells at their ends. Tab-separated text often has quotes as they are."""
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    for quote in ('"', None) if delimiter in "\t|" else ('"',):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True)
        rows, first = [], 1
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    rows.append(Row(Line(path, first, ""), cells))
                first = reader.line_num + 1
        except csv.Error as error:
            problem = f"{path}:{first}: the double quotes do not pair up ({error}); write a quote in a cell as two"
        else:
            return rows
    raise DsrError(problem)
