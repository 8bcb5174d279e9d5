"""What a recogniser returns, and the formats that it is printed in."""

import json
from collections.abc import Iterable
from typing import NamedTuple

FORMATS = ("text", "json", "ctm", "trn", "csv")


class Word(NamedTuple):
    text: str
    start: float  # seconds
    end: float
    confidence: float | None = None


class Transcript(str):
    """The words as a string, with their times in `words`.

    >>> transcript = Transcript([Word("one", 0.25, 0.5), Word("two", 0.5, 1.0)])
    >>> transcript, transcript.words[1].start
    ('one two', 0.5)
    """

    words: tuple[Word, ...]

    def __new__(cls, words: Iterable[Word] = ()) -> "Transcript":
        words = tuple(words)
        transcript = super().__new__(cls, " ".join(word.text for word in words))
        transcript.words = words
        return transcript

    def __reduce__(self) -> tuple[type, tuple[tuple[Word, ...]]]:
        return Transcript, (self.words,)


def formatted(name: str, transcript: Transcript, style: str, score: float | None = None) -> list[str]:
    """The lines for one utterance, in one of `FORMATS`. Only JSON has room for a `score`."""
    if style == "json":
        words = [
            {"word": word.text, "start": word.start, "end": word.end}
            | ({} if word.confidence is None else {"confidence": round(word.confidence, 4)})
            for word in transcript.words
        ]
        scored = {} if score is None else {"score": round(score, 3)}
        return [json.dumps({"id": name, "text": transcript, "words": words, **scored}, ensure_ascii=False)]
    name = "".join(letter if letter.isprintable() else "_" for letter in name)  # a tab or newline would split the line
    if style == "csv":
        return [",".join(map(_spreadsheet_text, (name, transcript)))]
    if style == "ctm":
        name = "_".join(name.split())  # spaces separate the format's fields
        return [
            f"{name} 1 {word.start:.2f} {word.end - word.start:.2f} {word.text}"
            + ("" if word.confidence is None else f" {word.confidence:.3f}")
            for word in transcript.words
        ]
    return [f"{transcript} ({name})".lstrip() if style == "trn" else f"{name}\t{transcript}"]


def _spreadsheet_text(text: str) -> str:
    """A cell that starts like a formula gets an apostrophe, or a spreadsheet would run it."""
    guarded = "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return '"' + guarded.replace('"', '""') + '"'
