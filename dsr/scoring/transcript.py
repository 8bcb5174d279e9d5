"""What a recogniser returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class Word(NamedTuple):
    text: str
    start: float  # seconds
    end: float
    confidence: float | None = None


class Command(NamedTuple):
    """One accepted sentence of a phrase list or of JSGF."""

    text: str
    tags: tuple[str, ...]
    slots: Mapping[str, object]
    """Each is a string, a number, or a list of those if it was filled several times."""
    confidence: float
    start: float  # seconds
    end: float


class Unmatched(NamedTuple):
    """Speech that was heard and rejected. It is for people to read, and nothing should act on it."""

    start: float  # seconds
    end: float
    nearest: str
    """The words that it came nearest to, if any."""
    weakest_word: str | None
    """The least certain of those. None if the doubt is about speech that none of them accounts for."""
    confidence: float


class Transcript(str):
    """The words as a string, with their times in `words`.

    >>> transcript = Transcript([Word("one", 0.25, 0.5), Word("two", 0.5, 1.0)])
    >>> transcript, transcript.words[1].start
    ('one two', 0.5)
    """

    words: tuple[Word, ...]
    tags: tuple[str, ...]
    """Those that the grammar attaches to these words."""
    confidence: float | None
    """From 0 to 1, if the server measured it."""
    rejected: bool
    """Whether there was speech, but none of it was accepted. There are then no words."""
    commands: tuple[Command, ...]
    """Under a phrase list or JSGF, the same words sentence by sentence."""
    unmatched: tuple[Unmatched, ...]
    """The speech that was rejected, also where other speech was accepted."""

    def __new__(
        cls,
        words: Iterable[Word] = (),
        tags: Iterable[str] = (),
        confidence: float | None = None,
        rejected: bool = False,
        commands: Iterable[Command] = (),
        unmatched: Iterable[Unmatched] = (),
    ) -> Transcript:
        words = tuple(words)
        transcript = super().__new__(cls, " ".join(word.text for word in words))
        transcript.words = words
        transcript.tags = tuple(tags)
        transcript.confidence = confidence
        transcript.rejected = rejected
        transcript.commands = tuple(commands)
        transcript.unmatched = tuple(unmatched)
        return transcript

    def __reduce__(self) -> tuple[type[Transcript], tuple[object, ...]]:
        return Transcript, (self.words, self.tags, self.confidence, self.rejected, self.commands, self.unmatched)

    @classmethod
    def from_segments(cls, segments: Sequence[Transcript]) -> Transcript:
        """Join consecutive segments, with the confidence of the weakest accepted one.

        The result is rejected if some segment was, and no word is left.
        """
        accepted = [segment for segment in segments if segment.words or segment.commands]
        rejected = [segment for segment in segments if segment.rejected]
        unmatched = [speech for segment in segments for speech in segment.unmatched]
        if rejected and not accepted:
            nearest = max(rejected, key=lambda segment: segment.confidence or 0.0)
            return cls(confidence=nearest.confidence, rejected=True, unmatched=unmatched)
        confidences = [segment.confidence for segment in accepted if segment.confidence is not None]
        return cls(
            words=[word for segment in accepted for word in segment.words],
            tags=[tag for segment in accepted for tag in segment.tags],
            confidence=min(confidences, default=None),
            commands=[command for segment in accepted for command in segment.commands],
            unmatched=unmatched,
        )
