"""Lists of recordings and their transcripts: CSV, TSV and JSON, with Common Voice, LJSpeech and NeMo among them."""

import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

from dsr.data.audio_names import AUDIO_SUFFIXES
from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.columns import Column, fields_of, parse_seconds, settled
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions, check_span, parse_channel, split_named
from dsr.data.corpora.json_lines import is_json, read_json
from dsr.data.corpora.spreadsheet import Row, Table, read_spreadsheet
from dsr.data.normalise import name_key
from dsr.data.text import Line, add_once, read_list
from dsr.errors import DsrError

_SAMPLE_ROWS = 1000
_NAME_IN_TEXT = re.compile(rf"\w({'|'.join(map(re.escape, AUDIO_SUFFIXES))})\b", re.IGNORECASE)


def read_list_file(path: Path, options: ReadOptions) -> Manifest:
    finder = AudioFinder(options.audio or path.parent)
    table = _table(path, list(read_list(path, options.encoding, keep_tabs=True)), finder, options)
    rows = iter(table.rows)
    sample = list(islice(rows, _SAMPLE_ROWS))
    columns = settled(table.header, table.headings, [row.cells for row in sample], options.skip_columns)
    audio = columns["audio"].index
    finder.adapt_to(row.cells[audio] for row in sample if audio < len(row.cells))
    manifest = Manifest(path, table.layout, details=_details(table, columns))
    if columns.keys() & {"start", "end", "duration", "channel"}:
        manifest.files.append(path)
    seen: dict[str, Line] = {}
    speakers: dict[str, str] = {}
    absent = 0
    for row in chain(sample, rows):
        with manifest.problems.noted():
            cells = _cells(row, table, columns)
            if "speaker" in cells:
                cells["speaker"] = speakers.setdefault(name_key(cells["speaker"]), cells["speaker"])
            if table.layout == "Common Voice" and not finder.exists(cells["audio"]):
                absent += 1
            else:
                manifest.entries.append(_entry(row.line, cells, columns, finder, options, seen))
    if absent and not manifest.entries:
        raise DsrError(f"{path}: none of its clips is under {finder.folder}; name their folder with corpus.audio=DIR")
    if absent:  # people often keep only a part of this corpus
        manifest.warnings.append(f"{path}: {absent:,} of its clips are not there, and are left out.")
    if finder.searches and manifest.entries:
        manifest.details.append(f"audio found in {Path(str(manifest.entries[0].recording)).parent}")
    return manifest


def is_list_file(path: Path, first_lines: Sequence[Line], options: ReadOptions) -> bool:
    """Whether the lines that a file starts with are those of a list."""
    if is_json(first_lines):
        keys = re.findall(r'"([^"]{1,40})"\s*:', "".join(line.text[:10_000] for line in first_lines))
        return {"audio", "text"} <= fields_of(keys).keys()
    finder = AudioFinder(options.audio or path.parent)
    try:
        table = _table(path, first_lines, finder, options)
    except DsrError:
        return False
    has_header = table.header.number > 0
    return has_header or any(finder.exists(cell) for row in table.rows for cell in row.cells[:2] if cell)


def _table(path: Path, lines: Sequence[Line], finder: AudioFinder, options: ReadOptions) -> Table:
    table = read_json(path, lines) if is_json(lines) else read_spreadsheet(path, lines, finder)
    if not {"audio", "text"} <= fields_of(table.headings, options.skip_columns).keys():
        names = ", ".join(table.headings[:20])
        raise DsrError(f"{path}: cannot tell which of {names} hold audio and words; name them `audio` and `text`")
    return table


def _details(table: Table, columns: dict[str, Column]) -> list[str]:
    details = []
    used = {column.index for column in columns.values()}
    if table.header.number or "JSON" in table.layout or "NeMo" in table.layout:
        details.append("used " + ", ".join(f"{column.heading} as {field}" for field, column in columns.items()))
    skipped = [heading for index, heading in enumerate(table.headings) if heading and index not in used]
    if skipped:
        details.append(f"skipped {', '.join(skipped)}")
    details += [f"line {title.number} taken for a title" for title in table.titles]
    if "speaker" not in columns:
        details.append("no speakers are named")
    return details


def _cells(row: Row, table: Table, columns: dict[str, Column]) -> dict[str, str]:
    """By field. A transcript in the last column may hold the delimiter without quotes."""
    width = len(table.headings)
    cells = row.cells + [""] * (width - len(row.cells))
    overflow = [cell for cell in cells[width:] if cell]
    if overflow and columns["text"].index != width - 1:
        raise row.line.error(f"{width + len(overflow)} columns, not {width}; put the transcript in double quotes")
    cells[width - 1] = f"{table.delimiter.strip(chr(9))} ".join([cells[width - 1], *overflow])
    text = cells[columns["text"].index]
    if "\n" in text and _NAME_IN_TEXT.search(text):
        raise row.line.error("a double quote is not closed, so the next rows are taken for its text; close it")
    return {field: cells[column.index] for field, column in columns.items()}


def _entry(
    line: Line,
    cells: dict[str, str],
    columns: dict[str, Column],
    finder: AudioFinder,
    options: ReadOptions,
    seen: dict[str, Line],
) -> Entry:
    if not cells["audio"]:
        raise line.error("no audio file is named; name one, or remove the row")
    start, end = _span(line, cells, columns)
    channel = parse_channel(cells.get("channel", ""))
    if cells.get("channel") and channel is None:
        raise line.error(f"{cells['channel']!r} is not a channel; write its number, from 0")
    name = cells.get("id")
    if not name:
        name = cells["audio"].replace("\\", "/")
        name += f"#{channel}" if channel else ""
        name += f"@{start:.10g}" if start else ""
    name = "_".join(name.split())
    line = line._replace(text="")
    add_once(seen, name, line)
    recording = options.recording(finder.find(line, cells["audio"]), channel)
    if not cells["text"]:
        raise line.error(f"{name} has no transcript; write it, or <sil> if nothing is said")
    split = split_named(cells["split"]) if "split" in cells else None
    speaker = cells.get("speaker") or name
    is_class = columns["text"].heading.lower().startswith(("class", "command", "keyword"))
    text = cells["text"].replace("_", " ") if is_class else cells["text"]  # as for a folder that is named `lamp_on`
    return Entry(line, name, text, speaker, recording, start, end, split, cells.get("language"))


def _span(line: Line, cells: dict[str, str], columns: dict[str, Column]) -> tuple[float, float | None]:
    def seconds(field: str) -> float | None:
        return parse_seconds(line, cells[field], columns[field].seconds) if field in columns else None

    start = seconds("start") or 0.0
    length = seconds("duration")
    end = start + length if length else seconds("end")
    check_span(line, start, end)
    return start, end
