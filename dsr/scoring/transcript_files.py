"""Reads references and hypotheses in the formats that `dsr score` takes, and pairs their IDs."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from dsr.data.audio_names import is_audio_name
from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.columns import fields_of
from dsr.data.corpora.json_lines import is_json, read_json
from dsr.data.corpora.splits import MAX_TRANSCRIPT_CHARACTERS
from dsr.data.corpora.spreadsheet import Table, read_spreadsheet
from dsr.data.text import Line, add_once, read_list
from dsr.data.transcripts import transcript_lines
from dsr.errors import DsrError

_TIME = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_STM = re.compile(rf"(\S+)\s+(\w)\s+(\S+)\s+{_TIME}\s+{_TIME}(?:\s+<\S*,\S*>|\s+<[a-z]?\d?>)?(\s.*|)", re.IGNORECASE)
_CTM = re.compile(rf"(\S+)\s+(\w)\s+{_TIME}\s+{_TIME}\s+(\S+)(?:\s+\S+){{0,3}}")
_TWO_CELLS = re.compile(r'(?:"[^"]*"|[^\s,;|"]+)([,;|])(?:[^\t]*)')
_SPEAKER_LABEL = re.compile(r"\s*([^\s:]+(?: \d+)?):(\s.*|)")
_OTHER_FORMATS = {
    r"WEBVTT.*|[\d:.,]+ --> [\d:.,]+.*": "subtitles",
    r"#!MLF!#": "HTK's master label file",
    r'File type = "ooTextFile.*': "a TextGrid",
    r"SPEAKER \S+ \d .*<NA>.*": "RTTM, which has no words",
}
_IGNORED = "ignore_time_segment_in_scoring"
_FIRST_LINES = 10


class Turn(NamedTuple):
    """A stretch of an utterance's text. Only STM and CTM give several, and times in seconds."""

    text: str
    speaker: str | None = None
    start: float | None = None
    end: float | None = None


Transcripts = dict[str, list[Turn]]
"""By the ID of the utterance or recording."""


def read_transcript_file(path: Path, known_ids: Collection[str] = ()) -> Transcripts:
    """Read a file in any format of docs/scoring.md. `known_ids` settle lines that could be read in two ways."""
    lines = [line for line in read_list(path, keep_tabs=True) if not line.text.startswith((";;", "```"))]
    for line in lines:
        if len(line.text) > MAX_TRANSCRIPT_CHARACTERS and not is_json(lines):
            raise line.error(f"a transcript of over {MAX_TRANSCRIPT_CHARACTERS:,} characters; cut it into segments")
    for pattern, name in _OTHER_FORMATS.items():
        if any(re.fullmatch(pattern, line.text.strip()) for line in lines[:_FIRST_LINES]):
            raise DsrError(f"{path}: this is {name}; write `ID words` on each line, or trn, STM, CTM, CSV or JSON")
    if not lines:
        return {}
    table = _table(path, lines)
    return _from_table(table) if table else _timed(lines) or _plain(lines, known_ids)


def paired(references: Transcripts, hypotheses: Transcripts, paths: Sequence[Path]) -> Transcripts:
    """Give the hypotheses the references' IDs, without their words in stretches that STM says to ignore.

    A file's stem stands for its path, since `dsr decode` prints the one and a list of recordings has the other.
    """
    by_stem = defaultdict(list)
    for name in references:
        by_stem[_parts(name)[-1]].append(name)
    found: Transcripts = {}
    unknown = []
    for name, turns in hypotheses.items():
        parts = _parts(name)[::-1]
        alike = (key for key in by_stem[parts[0]] if all(map(str.__eq__, _parts(key)[::-1], parts)))
        keys = [name] if name in references else [key for key in alike if key not in hypotheses]
        if len(keys) > 1 or (keys and keys[0] in found):
            raise DsrError(f"{paths[1]}: the ID {name!r} does not tell which of {paths[0]} it is; write its whole ID")
        if not keys:
            unknown.append(name)
            continue
        ignored = [(turn.start or 0, turn.end or 0) for turn in references[keys[0]] if turn.speaker == _IGNORED]
        found[keys[0]] = [turn for turn in turns if not any(_is_within(turn, *span) for span in ignored)]
    if unknown:
        spare = next((name for name in references if name not in found), None)
        remedy = "add them" if spare is None else f"it has others, such as {spare[:60]!r}, so check both files' IDs"
        raise DsrError(f"{paths[1]}: {len(unknown)} IDs, such as {unknown[0]!r}, are not in {paths[0]}; {remedy}")
    return found


def _parts(name: str) -> list[str]:
    stem = name.rpartition(".")[0] if is_audio_name(name) or name.endswith(".dsr") else name
    return re.split(r"[/\\]", "_".join(stem.split()))


def _is_within(turn: Turn, start: float, end: float) -> bool:
    return turn.start is not None and turn.end is not None and start <= (turn.start + turn.end) / 2 <= end


def _table(path: Path, lines: list[Line]) -> Table | None:
    """JSON, or columns under a header; or columns whose header is plain without one."""
    if is_json(lines):
        return read_json(path, lines)
    headings = (re.split(r"[\t,;|]", line.text[:1000]) for line in lines[:_FIRST_LINES])
    if not any({"audio", "text"} <= fields_of(cells).keys() and len(cells[0].split()) < 3 for cells in headings):
        header = _implied_header(lines)
        if header is None:
            return None
        lines = [Line(path, 0, header), *lines]
    return read_spreadsheet(path, lines, AudioFinder(path.parent))


def _implied_header(lines: list[Line]) -> str | None:
    pairs = [_TWO_CELLS.fullmatch(line.text) for line in lines]
    if pairs[0] and all(pairs) and not all(line.text.rstrip().endswith(")") for line in lines):
        if len(fields_of(lines[0].text.split(pairs[0][1])[:3])) > 1:
            raise lines[0].error("the header names no words; head their column `text`")
        return f"id{pairs[0][1]}text"
    rows = [line.text.split("\t") for line in lines]
    if any(len(row) < 3 for row in rows) or not any(row[2].strip() for row in rows) or _timed(lines):
        return None
    if all(len(row) == 3 for row in rows) and any(" " in row[2].strip() for row in rows):
        return "id\tspeaker\ttext" if len({row[0] for row in rows}) == len(rows) else "speaker\tid\ttext"
    raise lines[0].error("more than two columns; put a line above that heads them `id`, `speaker`, `text` and so on")


def _from_table(table: Table) -> Transcripts:
    columns = fields_of(table.headings)
    if not {"audio", "text"} <= columns.keys():
        raise table.header.error("cannot tell the IDs and the words; name them `id` and `text`")
    seen: dict[str, Line] = {}
    transcripts = {}
    for line, cells in table.rows:
        row = {field: "".join(cells[column.index : column.index + 1]) for field, column in columns.items()}
        name = row.get("id") or row["audio"]
        overflow = [cell for cell in cells[len(table.headings) :] if cell]  # after a comma that has no quotes
        if not name or (overflow and columns["text"].index != len(table.headings) - 1):
            raise line.error("no ID, or too many columns; give each row an ID, and put its words in double quotes")
        add_once(seen, name, line)
        transcripts[name] = [Turn(" ".join([row["text"], *overflow]), row.get("speaker") or None)]
    return transcripts


def _timed(lines: list[Line]) -> Transcripts | None:
    """NIST's STM and CTM, by recording. One that has several channels gets an ID for each, as `call-A`."""
    rows = [_timed_row(line.text.strip()) for line in lines]
    has_fractions = any(re.search(r"\s\d*[.,]\d+\s", line.text) for line in lines[:_FIRST_LINES])
    is_named = bool({".stm", ".ctm"} & set(lines[0].path.suffixes))
    if not is_named and not (has_fractions and 2 * sum(map(bool, rows)) > len(rows)):
        return None  # a string of digits is no list of times
    recordings: dict[str, Transcripts] = defaultdict(lambda: defaultdict(list))
    for line, row in zip(lines, rows, strict=True):
        if row is None:
            raise line.error("not STM or CTM; give it the fields of the other lines, or remove it")
        recordings[row[0]][row[1]].append(row[2])
    return {
        f"{name}-{channel}" if len(channels) > 1 else name: sorted(turns, key=lambda turn: turn.start or 0)
        for name, channels in recordings.items()
        for channel, turns in channels.items()
    }


def _timed_row(text: str) -> tuple[str, str, Turn] | None:
    stm, ctm = _STM.fullmatch(text), _CTM.fullmatch(text)
    if ctm and not (stm and stm[3].isdecimal() and not stm[5].isdecimal()):  # a speaker may be a number
        start, length = (float(time.replace(",", ".")) for time in ctm.group(3, 4))
        return ctm[1], ctm[2], Turn(ctm[5], None, start, start + length)
    if not stm:
        return None
    start, end = (float(time.replace(",", ".")) for time in stm.group(4, 5))
    if stm[6].strip().lower() == _IGNORED:
        return stm[1], stm[2], Turn("", _IGNORED, start, end)
    return stm[1], stm[2], Turn(re.sub(r"\((\S+)\)", r"{ \1 / @ }", stm[6]), stm[3], start, end)  # may be left out


def _plain(lines: list[Line], known_ids: Collection[str]) -> Transcripts:
    texts = {name: line.text for name, line in transcript_lines(lines, known_ids).items()}
    labels = {name: _SPEAKER_LABEL.fullmatch(text) for name, text in texts.items()}
    if len(texts) > 1 and all(labels.values()):
        return {name: [Turn(label[2], label[1])] for name, label in labels.items() if label}
    return {name: [Turn(text)] for name, text in texts.items()}
