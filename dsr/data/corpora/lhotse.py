"""Lhotse's manifests, as JSON lines: cuts, or supervisions beside their recordings.

They are read here rather than by Lhotse, which would also run the commands and open the URLs that a manifest names.
"""

import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, NonNegativeFloat, PositiveFloat, ValidationError

from dsr.data.audio import Recording
from dsr.data.corpora.audio_paths import AudioFinder
from dsr.data.corpora.entries import Entry, Manifest, ReadOptions, check_span
from dsr.data.corpora.splits import Split, from_splits, given_splits
from dsr.data.corpus import Corpus
from dsr.data.text import Line, add_once, read_list
from dsr.errors import DsrError

Record = TypeVar("Record", bound=BaseModel)


class _Source(BaseModel):
    type: str
    channels: list[int]
    source: str


class _Recording(BaseModel):
    id: str
    sources: list[_Source]
    transforms: list[object] | None = None


class _Supervision(BaseModel):
    id: str
    recording_id: str = ""
    start: float
    duration: PositiveFloat
    channel: int | list[int] = 0
    text: str
    speaker: str | None = None


class _Cut(BaseModel):
    start: NonNegativeFloat
    recording: _Recording
    supervisions: list[_Supervision]


class _Kind(BaseModel):
    type: str = "MonoCut"
    recording_id: str | None = None


def lhotse(train: Path | None = None, dev: Path | None = None, test: Path | None = None) -> Corpus:
    """Read a manifest of cuts or of supervisions for each split. Every supervision is an utterance."""
    paths = given_splits(train, dev, test)
    if not paths:
        raise DsrError("corpus=lhotse: no manifest given; add corpus.train=FILE corpus.test=FILE")
    return from_splits("lhotse", {name: Split.of([read_lhotse(path, ReadOptions())]) for name, path in paths.items()})


def is_lhotse(first_line: str) -> bool:
    """Whether a JSON line is a cut or a supervision."""
    has_audio_key = re.search(r'"(audio\w*|path|file_?name|wav)"\s*:', first_line)
    is_supervision = re.search(r'"recording_id"\s*:', first_line) and not has_audio_key
    return first_line.startswith("{") and bool(is_supervision or re.search(r'"type"\s*:\s*"\w*Cut"', first_line))


def read_lhotse(path: Path, options: ReadOptions) -> Manifest:
    manifest = Manifest(path, "a Lhotse manifest", is_normalised=True, files=[path])
    finder = AudioFinder(options.audio or path.parent)
    seen: dict[str, Line] = {}
    read = set()
    for line, cut in _cuts(path):
        for supervision in cut.supervisions:
            with manifest.problems.noted():
                entry = _entry(line, cut, supervision, finder)
                speech = (entry.id, entry.recording, entry.text, supervision.duration)
                if not any((speech, round(100 * entry.start) + slack) in read for slack in (-1, 0, 1)):
                    add_once(seen, entry.id, line)  # every cut that overlaps a supervision may list it
                    read.add((speech, round(100 * entry.start)))
                    manifest.entries.append(entry)
    return manifest


def _entry(line: Line, cut: _Cut, supervision: _Supervision, finder: AudioFinder) -> Entry:
    file, channel = _source(cut.recording, supervision.channel, line)
    start = max(0.0, cut.start + supervision.start)
    end = cut.start + supervision.start + supervision.duration
    check_span(line, start, end)
    recording = Recording(finder.find(line, file), channel=channel)
    speaker = supervision.speaker or cut.recording.id
    return Entry(line._replace(text=""), supervision.id, supervision.text, speaker, recording, start, end)


def _cuts(path: Path) -> Iterator[tuple[Line, _Cut]]:
    """A supervision by itself becomes a cut of its whole recording."""
    recordings = cache(partial(_recordings_beside, path))
    for line in read_list(path):
        kind = _parse(line, _Kind)
        if kind.type != "MonoCut":
            raise line.error(f"a {kind.type!r} cannot be read, only a MonoCut; store it with CutSet.save_audios")
        if kind.recording_id is None:
            yield line, _parse(line, _Cut)
        elif kind.recording_id in recordings():
            recording = recordings()[kind.recording_id]
            yield line, _Cut(start=0, recording=recording, supervisions=[_parse(line, _Supervision)])
        else:
            raise line.error(f"the recordings manifest has no {kind.recording_id!r}; add it, or remove this line")


def _parse(line: Line, model: type[Record]) -> Record:
    try:
        return model.model_validate_json(line.text)
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(map(str, problem["loc"])) or "the line"
        raise line.error(f"{field}: {problem['msg']}; write cuts or supervisions with Lhotse, as .jsonl") from None


def _recordings_beside(supervisions: Path) -> dict[str, _Recording]:
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        raise DsrError(f"{supervisions}: no manifest with `recordings` for `supervisions` in its name; put it beside")
    recordings = (_parse(line, _Recording) for line in read_list(path))
    return {recording.id: recording for recording in recordings}


def _source(recording: _Recording, channel: int | list[int], line: Line) -> tuple[str, int]:
    """The file that holds a channel of the recording, and which of the file's channels it is."""
    number = channel if isinstance(channel, int) else min(channel, default=0)
    source = next((source for source in recording.sources if number in source.channels), None)
    if source is None:
        raise line.error(f"the recording {recording.id!r} has no channel {number}; correct the manifest")
    if source.type != "file" or recording.transforms:
        raise line.error("its audio is a command, URL or transform, not a plain file; store it with CutSet.save_audios")
    return source.source, source.channels.index(number)
