"""Lists in JSON, as NeMo, Hugging Face and SpeechBrain write them: an object for each utterance."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dsr.data.corpora.spreadsheet import Row, Table
from dsr.data.text import Line, cleaned

MAX_DOCUMENT_CHARACTERS = 1 << 24
"""Of one JSON value. Python takes up to 30 times as much memory for it."""
_MAX_KEYS = 200

Record = tuple[Line, dict[str, object]]


def is_json(lines: Sequence[Line]) -> bool:
    start = "".join(line.text[:100] for line in lines[:3])
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', start))


def read_json(path: Path, lines: Sequence[Line]) -> Table:
    """Read one object a line, an array of objects, or an object that has them under their IDs."""
    keys: dict[str, None] = {}
    for line, record in records(path, lines):
        keys |= dict.fromkeys(record)
        if len(keys) > _MAX_KEYS:
            raise line.error(f"the objects have more than {_MAX_KEYS} keys; write one object for each utterance")
    rows = (Row(line, [_cell(line, record.get(key)) for key in keys]) for line, record in records(path, lines))
    layout = "a NeMo manifest" if "audio_filepath" in keys else "a JSON list"
    return Table(layout, list(keys), rows, Line(path, 0, ""))


def records(path: Path, lines: Sequence[Line]) -> Iterator[Record]:
    first = lines[0].text.strip()
    if first.startswith("{") and first.endswith("}") and len(lines) > 1:
        return ((line, _object(line, _parsed(line, line.text))) for line in lines)
    whole = Line(path, 0, "")
    if sum(len(line.text) for line in lines) > MAX_DOCUMENT_CHARACTERS:
        raise whole.error(f"a JSON value of over {MAX_DOCUMENT_CHARACTERS:,} characters; write one object a line")
    document = _parsed(lines[0], "\n".join(line.text for line in lines))
    if isinstance(document, list):
        return ((whole, _object(whole, item)) for item in document)
    top = _object(whole, document)
    if all(isinstance(item, dict) for item in top.values()):
        return ((whole, {"id": key} | _object(whole, item)) for key, item in top.items())
    return iter([(lines[0], top)])


def _parsed(line: Line, text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise line.error(f"not JSON ({error}); write one object on each line") from None


def _object(line: Line, value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise line.error("not a JSON object; write one with the keys `audio` and `text` for each utterance")
    audio = value.get("audio")
    if isinstance(audio, dict):  # Hugging Face has "audio": {"path": ...}, and others put the times there too
        details = {key: item for key, item in audio.items() if key not in ("path", "array", "bytes")}
        return details | value | {"audio": audio.get("path")}
    return value


def _cell(line: Line, value: object) -> str:
    if isinstance(value, dict):
        return ""
    if isinstance(value, list):
        value = " ".join(str(item) for item in value if not isinstance(item, dict | list))
    text = "" if value is None else str(value).strip()
    if re.search("[\0\ud800-\udfff]", text):
        raise line.error("an escape such as \\u0000 or \\ud800 stands for no character; correct it")
    return cleaned(text)
