"""What the headings of a list mean."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dsr.data.corpora.entries import parse_channel, split_named
from dsr.data.text import Line

_HEADINGS = {  # where several columns could be one field, the earlier name wins
    "audio": "audio audiofile audiofilepath audiofilename audiopath clip file filename filepath path recording wav "
    "wavfile wavfilename wavpath wavfilepath audioname clipname recordingpath mp3 flac",
    "text": "transcript transcription text sentence words normalizedtext normalisedtext normalizedtranscription "
    "textnormalized rawtext rawtranscription transcripts wrd txt tgttext reference phrase prompt caption "
    "utterance label keyword word command class classname",
    "speaker": "speaker speakerid spk spkid clientid speakername speakerlabel spkr talker reader readerid userid voice",
    "id": "id uttid utteranceid utt key segmentid",
    "channel": "channel channelid",
    "split": "split set subset partition",
    "language": "locale language lang",
}
_TIME_FIELDS = {
    "start": ("start", "begin", "beg", "beginning", "onset", "offset", "from", "tmin", "xmin", "t0"),
    "end": ("end", "stop", "finish", "to", "tmax", "xmax"),
    "duration": ("duration", "dur", "length", "len"),
}
_SECONDS_IN = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 0.001),
}
_FILLERS = "time|timestamp|ts|at|in|segment|seg|clip|audio|utt|utterance|t"
_TIME_HEADING = re.compile(
    rf"(?:{_FILLERS})*(?P<name>{'|'.join(name for names in _TIME_FIELDS.values() for name in names)})"
    rf"(?:{_FILLERS})*(?P<unit>{'|'.join(_SECONDS_IN)})"
)
_TIME_WORD = re.compile(
    r"start\w*|begin\w*|end[es]?|ending|stop\w*|onset|offset|from|to|until|[a-z]*time|times|timestamps?|timecode|"
    r"t[012]|[tx]m(in|ax)|in|out|anfang|von|bis|d[eé]but|fin|inicio|inizio|fine"
)
_NUMBERS = re.compile(r"[\[( ]*\d[\d\s.,:;\])>-]*([a-z]{1,7})?")
_RANGE = re.compile(r"\d+[.:][\d.:]+ ?(-|-->) ?\d+[.:][\d.:]+")
_LENGTH_WORD = re.compile(r"dur\w*|len|length|n?samples|n?frames")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,3}):([0-5]\d(?:\.\d+)?)")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    seconds: float = 1.0
    """In one unit of a time column."""


def fields_of(headings: Sequence[str], skip: Collection[str] = ()) -> dict[str, Column]:
    """The column of each field that the headings name."""
    skipped = {_plain(heading) for heading in skip}
    plain = ["" if _plain(heading) in skipped else _plain(heading) for heading in headings]
    columns = {}
    for field, names in _HEADINGS.items():
        index = next((plain.index(name) for name in names.split() if name in plain), None)
        if index is not None:
            columns[field] = Column(index, headings[index])
    times = [(index, _TIME_HEADING.fullmatch(heading[:40])) for index, heading in enumerate(plain)]
    has_onset = any(time and time["name"] == "onset" for _, time in times)
    for index, time in times:
        if time:
            name = "end" if time["name"] == "offset" and has_onset else time["name"]
            field = next(field for field, names in _TIME_FIELDS.items() if name in names)
            columns.setdefault(field, Column(index, headings[index], _SECONDS_IN[time["unit"]]))
    if "audio" not in columns and "id" in columns and "text" in columns:  # the ID is then the file's stem
        columns["audio"] = columns.pop("id")
    return columns


def settled(
    line: Line, headings: Sequence[str], sample: Sequence[Sequence[str]], skip: Collection[str]
) -> dict[str, Column]:
    """Find each field's column, but for those whose values belie their heading. An ignored time is an error."""
    columns = fields_of(headings, skip)

    def values(index: int) -> list[str]:
        return [row[index] for row in sample if index < len(row) and row[index]]

    checks = {
        "channel": lambda value: parse_channel(value) is not None,
        "split": split_named,
        "language": lambda value: re.fullmatch(r"[a-z]{2,3}([-_]\w+)?", value),
    }
    for field, fits in checks.items():
        if field in columns and not all(map(fits, values(columns[field].index))):
            del columns[field]
    # Alone, a duration only describes the file. NeMo reads just that much of it.
    is_nemo = _plain(columns["audio"].heading) == "audiofilepath"
    if "end" in columns or not ("start" in columns or is_nemo):
        columns.pop("duration", None)
    used = {column.index for column in columns.values()}
    lacks_end = "start" in columns and not columns.keys() & {"end", "duration"}
    for index, heading in enumerate(headings):
        is_skipped = _plain(heading) in map(_plain, skip)
        if index not in used and not is_skipped and _looks_like_time(heading, values(index), lacks_end):
            raise line.error(
                f"the column {heading!r} looks like a time, and is not understood; head the times `start` and `end` "
                f"or `duration`, in seconds, or add 'corpus.skip_columns=[\"{heading}\"]'"
            )
    return columns


def parse_seconds(line: Line, text: str, unit: float) -> float | None:
    """Parse 2.5, 2,5, 2500 ms, 0:02.5 or 0:00:02. `0:02` is refused, as a spreadsheet means hours and minutes."""
    if not text:
        return None
    plain = text.lower().replace(",", ".")
    clock = _CLOCK.fullmatch(plain)
    if clock and (clock[1] or "." in plain):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    number = re.fullmatch(r"\+?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z]*)", plain[:64])
    if number and number[2] in _SECONDS_IN and math.isfinite(float(number[1])):
        return float(number[1]) * (_SECONDS_IN[number[2]] if number[2] else unit)
    raise line.error(f"{text[:64]!r} is not a time; write seconds, such as 2.5, or 0:00:02.5")


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _looks_like_time(heading: str, values: list[str], lacks_end: bool) -> bool:
    values = [value[:64].lower() for value in values]
    if values and all(map(_RANGE.fullmatch, values)):
        return True
    if not any(_NUMBERS.fullmatch(value) and not _DATE.match(value) for value in values):
        return False
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold())
    if any(map(_LENGTH_WORD.fullmatch, words)) and not any(map(_TIME_WORD.fullmatch, words)):
        return lacks_end
    others = [word for word in words if word not in ("in", "out", "to", "from")]
    if not all(word in _SECONDS_IN or word in ("point", "sample", "frame") for word in others):
        words = others  # as in `signal to noise`
    is_clock = all(_CLOCK.fullmatch(value) and "." in value for value in values)
    return is_clock or any(map(_TIME_WORD.fullmatch, words))
