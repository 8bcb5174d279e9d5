"""Lhotse's manifests, as JSON lines: cuts, or supervisions beside their recordings.

They are read here rather than by Lhotse, which would also run the commands and open the URLs that a manifest names.
"""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, NonNegativeFloat, PositiveFloat, ValidationError

from dsr.data.audio import Recording
from dsr.data.corpora.splits import Part, audio_path, from_parts
from dsr.data.corpus import Corpus
from dsr.data.text import Line, add_once, read_lines
from dsr.data.transcripts import words_of
from dsr.errors import DsrError

Record = TypeVar("Record", bound=BaseModel)


class _Source(BaseModel):
    type: str
    channels: list[int]
    source: str


class _Recording(BaseModel):
    id: str
    sources: list[_Source]
    transforms: list[Any] | None = None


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
    """Each part is a cuts or a supervisions manifest. Every supervision is an utterance."""
    manifests = {part: path for part, path in {"train": train, "dev": dev, "test": test}.items() if path}
    if not manifests:
        raise DsrError("corpus=lhotse: no manifest given; add corpus.train=FILE corpus.test=FILE")
    return from_parts("lhotse", {part: read_manifest(path) for part, path in manifests.items()})


def read_manifest(path: Path) -> Part:
    part, seen = Part(files=[path]), dict[str, Line]()
    for line, cut in _cuts(path):
        for supervision in cut.supervisions:
            with part.problems.noted():
                add_once(seen, supervision.id, line)
                file, channel = _source(cut.recording, supervision.channel, line)
                start, speaker = cut.start + supervision.start, supervision.speaker or cut.recording.id
                span = max(0.0, start), start + supervision.duration
                part.add(line, supervision.id, words_of(supervision.text), speaker, Recording(file), span, channel)
    return part


def _cuts(path: Path) -> Iterator[tuple[Line, _Cut]]:
    """A supervision by itself becomes a cut of its whole recording."""
    recordings = cache(partial(_recordings_beside, path))
    for line in read_lines(path):
        kind = _parse(line, _Kind)
        if kind.type != "MonoCut":
            raise line.error(f"a {kind.type!r} cannot be read, only a MonoCut; store it with CutSet.save_audios")
        if kind.recording_id is None:
            yield line, _parse(line, _Cut)
        elif recording := recordings().get(kind.recording_id):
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
    return {(recording := _parse(line, _Recording)).id: recording for line in read_lines(path)}


def _source(recording: _Recording, channel: int | list[int], line: Line) -> tuple[Path, int]:
    """The file that holds a channel of the recording, and which of the file's channels it is."""
    number = channel if isinstance(channel, int) else min(channel, default=0)
    source = next((source for source in recording.sources if number in source.channels), None)
    if source is None:
        raise line.error(f"the recording {recording.id!r} has no channel {number}; correct the manifest")
    if source.type != "file" or recording.transforms:
        raise line.error("its audio is a command, URL or transform, not a plain file; store it with CutSet.save_audios")
    return audio_path(line._replace(text=source.source)), source.channels.index(number)
