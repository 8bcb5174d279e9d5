"""The formats in which a transcript is printed."""

from collections.abc import Iterator

from dsr.console import json_line
from dsr.scoring.transcript import Command, Transcript, Unmatched, Word

FORMATS = ("text", "json", "ctm", "trn", "csv")


def formatted(utterance_id: str, transcript: Transcript, style: str, score: float | None = None) -> list[str]:
    """The lines for one utterance, in one of `FORMATS`. Only JSON has room for a `score`."""
    if style == "json":
        record = {"id": utterance_id, **transcript_fields(transcript)}
        if score is not None:
            record["score"] = round(score, 3)
        return [json_line(record)]
    if style == "ctm":
        return [_ctm_line(one_field(utterance_id), word) for word in transcript.words]
    utterance_id = _printable(utterance_id)
    if style == "csv":
        return [f"{spreadsheet_text(utterance_id)},{spreadsheet_text(transcript)}"]
    if style == "trn":
        return [f"{transcript} ({utterance_id})".lstrip()]
    return [f"{utterance_id}\t{transcript}"]


def rejections(transcript: Transcript, style: str) -> Iterator[str]:
    """Describe each stretch of rejected speech, unless the format has a place for it."""
    for speech in transcript.unmatched if style != "json" else ():
        nearest = f", nearest to {speech.nearest!r}" if speech.nearest else ""
        yield f"Rejected the speech at {speech.start:.1f} s{nearest} (confidence {speech.confidence:.2f})."


def transcript_fields(transcript: Transcript) -> dict[str, object]:
    """Return a transcript as JSON values. What a transcript does not have is left out."""
    fields: dict[str, object] = {"text": str(transcript), "words": [_word_fields(word) for word in transcript.words]}
    if transcript.tags:
        fields["tags"] = list(transcript.tags)
    if transcript.confidence is not None:
        fields["confidence"] = round(transcript.confidence, 4)
    if transcript.rejected:
        fields["rejected"] = True
    if transcript.commands:
        fields["commands"] = [_command_fields(command) for command in transcript.commands]
    if transcript.unmatched:
        fields["unmatched"] = [_unmatched_fields(speech) for speech in transcript.unmatched]
    return fields


def one_field(utterance_id: str) -> str:
    """An ID for a format whose fields are separated by spaces."""
    return "_".join(_printable(utterance_id).split())


def _word_fields(word: Word) -> dict[str, object]:
    fields: dict[str, object] = {"word": word.text, "start": word.start, "end": word.end}
    if word.confidence is not None:
        fields["confidence"] = round(word.confidence, 4)
    return fields


def _command_fields(command: Command) -> dict[str, object]:
    as_json = {"tags": list(command.tags), "slots": dict(command.slots), "confidence": round(command.confidence, 4)}
    return command._asdict() | as_json


def _unmatched_fields(speech: Unmatched) -> dict[str, object]:
    return speech._asdict() | {"confidence": round(speech.confidence, 4)}


def _ctm_line(utterance_id: str, word: Word) -> str:
    line = f"{utterance_id} 1 {word.start:.2f} {word.end - word.start:.2f} {word.text}"
    return line if word.confidence is None else f"{line} {word.confidence:.3f}"


def _printable(text: str) -> str:
    """A tab or a newline would split the line."""
    return "".join(character if character.isprintable() else "_" for character in text)


def spreadsheet_text(text: str) -> str:
    """Quote a CSV cell. One that starts like a formula gets an apostrophe, or a spreadsheet would run it."""
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'
