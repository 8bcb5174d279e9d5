"""A forced alignment's words and phones, and the formats in which it is printed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dsr.console import json_line
from dsr.scoring.formats import formatted
from dsr.scoring.transcript import Transcript, Word

ALIGNMENT_FORMATS = ("json", "ctm", "textgrid")


class AlignedWord(NamedTuple):
    text: str
    start: float  # seconds
    end: float
    phones: tuple[Word, ...]
    """The model's units: phones, letters, or the whole word."""


def alignment_lines(
    utterance_id: str, words: Sequence[AlignedWord], seconds: float, style: str, phones: bool
) -> list[str]:
    """Format an alignment of a recording of so many `seconds`. CTM has one tier: the words, or else the `phones`."""
    tiers = {
        "words": [Word(word.text, word.start, word.end) for word in words],
        "phones": [phone for word in words for phone in word.phones],
    }
    if style == "ctm":
        return formatted(utterance_id, Transcript(tiers["phones" if phones else "words"]), "ctm")
    if style == "textgrid":
        return list(_text_grid(tiers, seconds))
    records = [
        {
            "word": word.text,
            "start": word.start,
            "end": word.end,
            "phones": [{"phone": phone.text, "start": phone.start, "end": phone.end} for phone in word.phones],
        }
        for word in words
    ]
    return [json_line({"id": utterance_id, "text": " ".join(word.text for word in words), "words": records})]


def _text_grid(tiers: dict[str, list[Word]], seconds: float) -> Iterator[str]:
    """Praat's long text format. Its tiers have no gaps, so each pause is an interval with no text."""
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "")
    yield from ("xmin = 0", f"xmax = {seconds}", "tiers? <exists>", f"size = {len(tiers)}", "item []:")
    for number, (name, items) in enumerate(tiers.items(), 1):
        texts = {item.start: item.text for item in items}
        times = sorted({0.0, seconds, *texts, *(item.end for item in items)})
        yield f"    item [{number}]:"
        yield from ('        class = "IntervalTier"', f'        name = "{name}"', "        xmin = 0")
        yield from (f"        xmax = {seconds}", f"        intervals: size = {len(times) - 1}")
        for place, start in enumerate(times[:-1], 1):
            text = texts.get(start, "").replace('"', '""')
            yield f"        intervals [{place}]:"
            yield from (
                f"            xmin = {start}",
                f"            xmax = {times[place]}",
                f'            text = "{text}"',
            )
