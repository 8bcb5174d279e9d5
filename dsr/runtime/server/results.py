"""A decoder's transcripts as the messages of one stream."""

from collections import deque
from collections.abc import Sequence

from dsr.runtime.protocol import Checkpoint, Final, Partial, ResumeRequest, TimedWord
from dsr.scoring.transcript import Transcript, Word

_KEPT_FINALS = 32  # for a client that missed some
_LEAD_IN_SECONDS = 0.5  # of the pause before a segment, in a replay
_LONGEST_SEGMENT_SECONDS = 60
_CHECKPOINT_STEP_SECONDS = 10
_SHORTEST_OUTAGE_SECONDS = 1.0  # shorter gaps are concealed well enough to keep their words
_SHORTEST_EVIDENCE_SECONDS = 0.1
_KEPT_OUTAGES = 64


class Outages:
    """The long runs of lost frames. A search must explain them somehow, and may do so with words that nobody said."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, float]] = deque(maxlen=_KEPT_OUTAGES)
        self._start = 0.0
        self._end = 0.0

    def add_loss(self, start: float, end: float) -> None:
        """In seconds, in order."""
        if start != self._end:
            if self._is_outage:
                self._earlier.append((self._start, self._end))
            self._start = start
        self._end = end

    def cover(self, word: TimedWord) -> bool:
        """Whether next to none of the word lies outside them."""
        outages = list(self._earlier)
        if self._is_outage:
            outages.append((self._start, self._end))
        touched = [(start, end) for start, end in outages if start < word.end and word.start < end]
        lost_seconds = sum(min(end, word.end) - max(start, word.start) for start, end in touched)
        return bool(touched) and word.end - word.start - lost_seconds < _SHORTEST_EVIDENCE_SECONDS

    @property
    def _is_outage(self) -> bool:
        return self._end - self._start >= _SHORTEST_OUTAGE_SECONDS


class ResultLog:
    """The final results of a stream, and its checkpoint.

    A replay starts before the last delivered segment, so that the new decoder has the same context as the old one
    had. The words that it finds a second time are dropped here.
    """

    def __init__(self, frame_ms: int, resume: ResumeRequest | None) -> None:
        self.count = 0
        self.outages: Outages | None = None
        self.checkpoint = Checkpoint(resume.first_frame, resume.final_until) if resume else Checkpoint()
        self._frame_ms = frame_ms
        self._resumable = resume is not None
        self._offset_seconds = self._seconds(self.checkpoint.replay_from)
        self._delivered_seconds = self._seconds(self.checkpoint.final_until)
        self._finals: deque[Final] = deque()

    def add_loss(self, first_frame: int, frames: int) -> None:
        self.outages = self.outages or Outages()
        self.outages.add_loss(self._seconds(first_frame), self._seconds(first_frame + frames))

    def has_finals_after(self, count: int) -> bool:
        """Whether all that follow the first `count` are still kept."""
        return 0 <= self.count - count <= len(self._finals)

    def finals_after(self, count: int) -> list[Final]:
        if count == self.count:
            return []
        missed = list(self._finals)[count - self.count :]
        while len(self._finals) > _KEPT_FINALS:
            self._finals.popleft()
        return missed

    def partial(self, transcript: Transcript) -> Partial:
        words = self._new_words(transcript.words)
        return Partial(_text_of(words), words)

    def add_final(self, transcript: Transcript, end_frame: int | None = None, provisional: bool = False) -> None:
        """`end_frame` is given with the stream's last."""
        words = self._new_words(transcript.words)
        if not words and not transcript.rejected:
            return
        final = Final(
            _text_of(words),
            words,
            tags=transcript.tags or None,
            confidence=transcript.confidence,
            rejected=transcript.rejected or None,
        )
        if self._resumable and provisional:
            final.provisional = True
        elif self._resumable:
            self.checkpoint = self._checkpoint_after(words) if end_frame is None else Checkpoint(end_frame, end_frame)
            final.checkpoint = self.checkpoint
        self._finals.append(final)
        self.count += 1

    def advance_through_silence(self, decoded_frames: int) -> bool:
        """Move the checkpoint on, if no open segment can reach back to it, so that the client need not keep all."""
        replay_from = decoded_frames - self._frames(_LONGEST_SEGMENT_SECONDS)
        if not self._resumable or replay_from < self.checkpoint.replay_from + self._frames(_CHECKPOINT_STEP_SECONDS):
            return False
        self.checkpoint = Checkpoint(replay_from, self.checkpoint.final_until)
        return True

    def _checkpoint_after(self, words: Sequence[TimedWord]) -> Checkpoint:
        if not words:
            return self.checkpoint
        segment_start = self._frames(words[0].start)
        lead_in = segment_start - self._frames(_LEAD_IN_SECONDS)
        after_previous = min(self.checkpoint.final_until, segment_start)
        replay_from = max(self.checkpoint.replay_from, after_previous, lead_in)
        return Checkpoint(replay_from, max(self.checkpoint.final_until, self._frames(words[-1].end)))

    def _new_words(self, words: Sequence[Word]) -> list[TimedWord]:
        """In the stream's time, without those that were delivered before or that no frames speak for."""
        timed = [TimedWord(word.text, word.start, word.end, word.confidence) for word in words]
        if self._offset_seconds:
            for word in timed:
                word.start = round(word.start + self._offset_seconds, 6)
                word.end = round(word.end + self._offset_seconds, 6)
        if self._delivered_seconds:
            timed = [word for word in timed if (word.start + word.end) / 2 > self._delivered_seconds]
        if self.outages:
            timed = [word for word in timed if not self.outages.cover(word)]
        return timed

    def _seconds(self, frames: int) -> float:
        return frames * self._frame_ms / 1000

    def _frames(self, seconds: float) -> int:
        return round(seconds * 1000 / self._frame_ms)


def _text_of(words: Sequence[TimedWord]) -> str:
    return " ".join(word.word for word in words)
