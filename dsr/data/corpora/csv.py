"""A CSV or TSV file of recordings and their transcripts: the easiest way in."""

import math
from dataclasses import replace
from pathlib import Path

from dsr.data.audio import RawFormat, Recording
from dsr.data.corpora.splits import Part, audio_path, from_parts
from dsr.data.corpora.spreadsheet import read_sheet
from dsr.data.corpus import TRANSCRIPTS, Corpus
from dsr.data.text import Line, add_once, bare
from dsr.data.transcripts import words_of
from dsr.errors import DsrError


def csv(
    train: Path | None = None,
    dev: Path | None = None,
    test: Path | None = None,
    audio: Path | None = None,
    encoding: str | None = None,
    raw: str | int | None = None,
) -> Corpus:
    """`audio` is the folder that relative paths start in, if that is not the list's."""
    lists = {part: path for part, path in {"train": train, "dev": dev, "test": test}.items() if path}
    if not lists:
        raise DsrError("corpus=csv: no file given; add corpus.train=FILE, or corpus.test=FILE to evaluate")
    layout = RawFormat.parse(raw) if raw else None
    parts = {part: _read_list(path, audio, encoding, layout) for part, path in lists.items()}
    return replace(from_parts("csv", parts), language_model=TRANSCRIPTS)


def _read_list(path: Path, folder: Path | None, encoding: str | None, raw: RawFormat | None) -> Part:
    sheet, part, seen = read_sheet(path, encoding), Part(), dict[str, Line]()
    if "start" in sheet.columns or "end" in sheet.columns:
        part.files.append(path)
    for row in sheet.rows:
        with part.problems.noted():
            fields, line = sheet.fields(row), row.line
            if not fields["audio"]:
                raise line.error("no audio file is named; name one, or remove the row")
            start, end = _seconds(fields.get("start"), line) or 0.0, _seconds(fields.get("end"), line)
            if end is not None and end <= start:
                raise line.error(f"a segment cannot run from {start} s to {end} s; correct the times")
            name = fields.get("id") or fields["audio"].replace("\\", "/") + f"@{start:g}" * bool(start)
            add_once(seen, name := "_".join(name.split()), line)
            recording = Recording(audio_path(line._replace(text=fields["audio"]), folder), raw)
            if not fields["text"]:
                raise line.error(f"{name} has no transcript; write it, or <sil> if nothing is said")
            words = [bare(word).lower() for word in words_of(fields["text"])]
            part.add(line, name, words, fields.get("speaker") or name, recording, (start, end))
    return part


def _seconds(text: str | None, line: Line) -> float | None:
    try:
        if not text or 0 <= (seconds := float(text.replace(",", "."))) < math.inf:
            return seconds if text else None
    except ValueError:
        pass
    raise line.error(f"{text!r} is not a time; write seconds, such as 2.5")
