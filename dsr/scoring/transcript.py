"""What a recogniser returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple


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
    tags: tuple[str, ...]
    """Those that a JSGF grammar attaches to these words."""
    confidence: float | None
    """From 0 to 1, if the server measured it."""
    rejected: bool
    """Whether there was a hypothesis, but one with too little confidence. There are then no words."""

    def __new__(
        cls,
        words: Iterable[Word] = (),
        tags: Iterable[str] = (),
        confidence: float | None = None,
        rejected: bool = False,
    ) -> Transcript:
        words = tuple(words)
        transcript = super().__new__(cls, " ".join(word.text for word in words))
        transcript.words = words
        transcript.tags = tuple(tags)
        transcript.confidence = confidence
        transcript.rejected = rejected
        return transcript

    def __reduce__(self) -> tuple[type[Transcript], tuple[object, ...]]:
        return Transcript, (self.words, self.tags, self.confidence, self.rejected)

    @classmethod
    def from_segments(cls, segments: Sequence[Transcript]) -> Transcript:
        """The words of consecutive segments, with the confidence of the weakest. It is rejected if no word is left."""
        accepted = [segment for segment in segments if segment.words]
        rejected = [segment for segment in segments if segment.rejected]
        if rejected and not accepted:
            return max(rejected, key=lambda segment: segment.confidence or 0.0)
        confidences = [segment.confidence for segment in accepted if segment.confidence is not None]
        return cls(
            [word for segment in accepted for word in segment.words],
            [tag for segment in accepted for tag in segment.tags],
            min(confidences, default=None),
        )
