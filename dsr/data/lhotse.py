"""Lhotse's manifests, as JSON lines: cuts, or supervisions beside their recordings.

They are read here rather than by Lhotse, which would also run the commands and open the URLs that a manifest names.
"""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dsr.data.audio import read_audio
from dsr.data.corpus import Corpus, Utterance
from dsr.data.parts import Part, audio_path, from_parts
from dsr.data.text import Line, add_once, read_lines
from dsr.data.transcripts import words_of
from dsr.errors import DsrError

Record = dict[str, Any]


def lhotse(train: Path | None = None, dev: Path | None = None, test: Path | None = None) -> Corpus:
    """Each part is a cuts or a supervisions manifest. Every supervision is an utterance."""
    manifests = {part: path for part, path in {"train": train, "dev": dev, "test": test}.items() if path}
    if not manifests:
        raise DsrError("corpus=lhotse: no manifest given; add corpus.train=FILE corpus.test=FILE")
    return from_parts("lhotse", {part: read_manifest(path) for part, path in manifests.items()})


def read_manifest(path: Path) -> Part:
    part, seen = Part([], [path]), dict[str, Line]()
    recordings: dict[str, Record] = {}
    for line, record in _records(path):
        try:
            if "recording_id" in record:
                recordings = recordings or _recordings_beside(path)
                recording, offset, supervisions = recordings[record["recording_id"]], 0.0, [record]
            elif record.get("type", "MonoCut") == "MonoCut":
                recording, offset, supervisions = record["recording"], record["start"], record["supervisions"]
            else:
                raise line.error(f"a {record['type']} is not a stretch of one file; store it with CutSet.save_audios")
            for supervision in supervisions:
                add_once(seen, supervision["id"], line)
                file, channel = _source(recording, supervision.get("channel", 0), line)
                start = max(0.0, offset + supervision["start"])
                read = partial(read_audio, file, start=start, end=start + supervision["duration"], channel=channel)
                speaker = supervision.get("speaker") or recording["id"]
                part.utterances.append(Utterance(supervision["id"], words_of(supervision["text"]), speaker, read))
                part.files.append(file)
        except (KeyError, TypeError, AttributeError) as error:
            raise line.error(f"not a cut or supervision with audio and text (at {error}); check the manifest") from None
    return part


def _records(path: Path) -> Iterator[tuple[Line, Record]]:
    for line in read_lines(path):
        try:
            yield line, json.loads(line.text)
        except ValueError:
            raise line.error("not a line of JSON; write the manifest as .jsonl or .jsonl.gz") from None


def _recordings_beside(supervisions: Path) -> dict[str, Record]:
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        raise DsrError(f"{supervisions}: no manifest with `recordings` for `supervisions` in its name; put it beside")
    return {record["id"]: record for _, record in _records(path)}


def _source(recording: Record, channel: int | list[int], line: Line) -> tuple[Path, int]:
    """The file that holds a channel of the recording, and which of the file's channels it is."""
    channel = channel[0] if isinstance(channel, list) else channel
    source = {number: source for source in recording["sources"] for number in source["channels"]}[channel]
    if source["type"] != "file" or recording.get("transforms"):
        raise line.error("its audio is a command, URL or transform, not a plain file; store it with CutSet.save_audios")
    return audio_path(line._replace(text=source["source"])), source["channels"].index(channel)
