"""Praat's TextGrid files, in the long and the short text form."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dsr.data.text import Line

# Both forms are the same strings and numbers in the same order. The long one has labels between them.
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)(?!\S)')
_WORD_TIER = re.compile(r"(?:(.*) - )?(words?|ort(-mau)?)", re.IGNORECASE)
_UTTERANCE_TIER = re.compile(r"(?:(.*) - )?(utterances?|sentences?|transcripts?|transcription|text)", re.IGNORECASE)
_OTHER_TIER = re.compile(r"(.* - )?(phone\w*|syllables?|segments?|tones?|notes?|comments?|translation|mau|kan.*)", re.I)
_SILENCES = ("", "sil", "sp", "<eps>", "<p:>")
_PAUSE_SECONDS = 0.5
_MARGIN_SECONDS = 0.2
_LONGEST_SECONDS = 30


class Interval(NamedTuple):
    start: float
    end: float
    text: str


class Tier(NamedTuple):
    name: str
    speaker: str
    """Empty if the tier's name does not tell."""
    utterances: list[Interval]


def is_textgrid(text: str) -> bool:
    return "ooTextFile" in text[:100] and '"TextGrid"' in text[:200]


def speech_tiers(file: Line, text: str) -> tuple[list[Tier], list[str]]:
    """The tiers of utterances, else those of words, else one for each speaker; and the names of the others."""
    tiers = _interval_tiers(file, text)
    chosen = []
    for pattern in (_UTTERANCE_TIER, _WORD_TIER):
        for name, intervals in tiers:
            match = pattern.fullmatch(name)
            if match and intervals:
                chosen.append(Tier(name, match[1] or "", _phrases(intervals) if pattern is _WORD_TIER else intervals))
        if chosen:
            break
    else:
        others = [(name, intervals) for name, intervals in tiers if not _OTHER_TIER.fullmatch(name)]
        chosen = [Tier(name, name if len(others) > 1 else "", intervals) for name, intervals in others]
    return chosen, [name for name, _ in tiers if name not in {tier.name for tier in chosen}]


def _interval_tiers(file: Line, text: str) -> list[tuple[str, list[Interval]]]:
    """Each one's name, and the intervals in which something is said."""
    tokens = _TOKEN.finditer(text)
    tiers = []
    try:
        _string(tokens)  # the file type
        _string(tokens)  # the object class
        _span(tokens)
        for _ in range(int(_number(tokens))):
            is_interval_tier = _string(tokens) == "IntervalTier"
            name = _string(tokens)
            _span(tokens)
            intervals = []
            for _ in range(int(_number(tokens))):
                start, end = _span(tokens) if is_interval_tier else (0.0, _number(tokens))
                label = _string(tokens)
                if label.lower() not in _SILENCES:
                    intervals.append(Interval(start, end, label))
            if is_interval_tier:
                tiers.append((name, intervals))
    except (StopIteration, ValueError, OverflowError):
        raise file.error("not a whole TextGrid; save it again from Praat, as a text file") from None
    return tiers


def _string(tokens: Iterator[re.Match[str]]) -> str:
    value = next(tokens)[1]
    if value is None:
        raise ValueError("a number in place of a string")
    return value.replace('""', '"').strip()


def _number(tokens: Iterator[re.Match[str]]) -> float:
    return float(next(tokens)[2] or "")


def _span(tokens: Iterator[re.Match[str]]) -> tuple[float, float]:
    return _number(tokens), _number(tokens)


def _phrases(words: list[Interval]) -> list[Interval]:
    """Joins words that no long pause parts, and leaves some of the pause around them."""
    groups = [[words[0]]]
    for word in words[1:]:
        group = groups[-1]
        if word.start - group[-1].end >= _PAUSE_SECONDS or word.end - group[0].start > _LONGEST_SECONDS:
            groups.append([word])
        else:
            group.append(word)
    phrases = []
    for index, group in enumerate(groups):
        earliest = groups[index - 1][-1].end if index else 0.0
        latest = groups[index + 1][0].start if index + 1 < len(groups) else float("inf")
        start = max(earliest, group[0].start - _MARGIN_SECONDS)
        end = min(latest, group[-1].end + _MARGIN_SECONDS)
        phrases.append(Interval(round(start, 6), round(end, 6), " ".join(word.text for word in group)))
    return phrases
