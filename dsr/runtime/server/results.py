"""A decoder's transcripts as the messages of one stream."""

from collections import deque
from collections.abc import Sequence
from typing import TypeVar

from dsr.runtime.protocol import Checkpoint, Final, Partial, ResumeRequest, TimedWord
from dsr.scoring.transcript import Command, Transcript, Unmatched, Word

_KEPT_FINALS = 32  # for a client that missed some
_LEAD_IN_SECONDS = 0.5  # of the pause before a segment, in a replay
_LONGEST_SEGMENT_SECONDS = 60
_CHECKPOINT_STEP_SECONDS = 10
_SHORTEST_OUTAGE_SECONDS = 1.0  # shorter gaps are concealed well enough to keep their words
_SHORTEST_EVIDENCE_SECONDS = 0.1
_KEPT_OUTAGES = 64

Timed = TypeVar("Timed", Word, Command, Unmatched)


class Outages:
    """The long runs of lost frames. A search must explain them somehow, and may do so with words that nobody said."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, float]] = deque(maxlen=_KEPT_OUTAGES)
        self._start = 0.0
        self._end = 0.0

    def add_loss(self, start: float, end: float) -> None:
        """Note a loss, in seconds. Losses must come in order."""
        if start != self._end:
            if self._is_outage:
                self._earlier.append((self._start, self._end))
            self._start = start
        self._end = end

    def cover(self, word: Word) -> bool:
        """Tell whether next to none of the word lies outside them."""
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
        """Tell whether all that follow the first `count` are still kept."""
        return 0 <= self.count - count <= len(self._finals)

    def finals_after(self, count: int) -> list[Final]:
        if count == self.count:
            return []
        missed = list(self._finals)[count - self.count :]
        while len(self._finals) > _KEPT_FINALS:
            self._finals.popleft()
        return missed

    def partial(self, transcript: Transcript) -> Partial:
        words = [word for word in self._shifted(transcript.words) if self._is_new(word) and not self._was_lost(word)]
        return Partial(" ".join(word.text for word in words), _on_wire(words))

    def add_final(
        self, transcript: Transcript, end_frame: int | None = None, provisional: bool = False
    ) -> Transcript | None:
        """Log a decoder's final result. `end_frame` is given with the stream's last.

        Returns:
            What is new in it, in the stream's time, or None if nothing is.
        """
        news = self._news_in(transcript)
        if not (news.words or news.commands or news.unmatched or news.rejected):
            return None
        final = Final(
            str(news),
            _on_wire(news.words),
            tags=news.tags or None,
            confidence=news.confidence,
            rejected=news.rejected or None,
            commands=[command._asdict() | {"slots": dict(command.slots)} for command in news.commands] or None,
            unmatched=[speech._asdict() for speech in news.unmatched] or None,
        )
        if provisional:
            final.provisional = True
        elif self._resumable:
            self.checkpoint = self._checkpoint_after(news) if end_frame is None else Checkpoint(end_frame, end_frame)
            final.checkpoint = self.checkpoint
        self._finals.append(final)
        self.count += 1
        return news

    def advance_through_silence(self, decoded_frames: int) -> bool:
        """Move the checkpoint on, if no open segment can reach back to it, so that the client need not keep all."""
        replay_from = decoded_frames - self._frames(_LONGEST_SEGMENT_SECONDS)
        if not self._resumable or replay_from < self.checkpoint.replay_from + self._frames(_CHECKPOINT_STEP_SECONDS):
            return False
        self.checkpoint = Checkpoint(replay_from, self.checkpoint.final_until)
        return True

    def _checkpoint_after(self, news: Transcript) -> Checkpoint:
        parts: list[Word | Command | Unmatched] = [*news.words, *news.commands, *news.unmatched]
        if not parts:
            return self.checkpoint
        segment_start = self._frames(min(part.start for part in parts))
        segment_end = self._frames(max(part.end for part in parts))
        lead_in = segment_start - self._frames(_LEAD_IN_SECONDS)
        after_previous = min(self.checkpoint.final_until, segment_start)
        replay_from = max(self.checkpoint.replay_from, after_previous, lead_in)
        return Checkpoint(replay_from, max(self.checkpoint.final_until, segment_end))

    def _news_in(self, transcript: Transcript) -> Transcript:
        """Leave out what was delivered before, or what no frames speak for.

        A command that loses some of its words so must not be acted on, and becomes unmatched speech.
        """
        heard = self._shifted(transcript.words)
        words = [word for word in heard if self._is_new(word) and not self._was_lost(word)]
        dropped = [word for word in heard if word not in words] if len(words) < len(heard) else []
        unmatched = [speech for speech in self._shifted(transcript.unmatched) if self._is_new(speech)]
        commands = []
        for command in self._shifted(transcript.commands):
            missing = [word for word in dropped if _lies_in(word, command)]
            left = [word for word in words if _lies_in(word, command)]
            if not missing and self._is_new(command):
                commands.append(command)
            elif missing and left:
                words = [word for word in words if word not in left]
                unmatched.append(Unmatched(left[0].start, left[-1].end, command.text, missing[0].text, 0.0))
        tags = transcript.tags
        if dropped or len(commands) < len(transcript.commands):
            tags = tuple(tag for command in commands for tag in command.tags)
        unmatched.sort(key=lambda speech: speech.start)
        has_details = transcript.unmatched or transcript.commands
        rejected = bool(unmatched) and not words and not commands if has_details else transcript.rejected
        return Transcript(words, tags, transcript.confidence, rejected, commands, unmatched)

    def _shifted(self, parts: Sequence[Timed]) -> list[Timed]:
        """Move parts of a result from the decoder's time to the stream's."""
        offset = self._offset_seconds
        if not offset:
            return list(parts)
        return [part._replace(start=round(part.start + offset, 6), end=round(part.end + offset, 6)) for part in parts]

    def _is_new(self, part: Word | Command | Unmatched) -> bool:
        return not self._delivered_seconds or (part.start + part.end) / 2 > self._delivered_seconds

    def _was_lost(self, word: Word) -> bool:
        return self.outages is not None and self.outages.cover(word)

    def _seconds(self, frames: int) -> float:
        return frames * self._frame_ms / 1000

    def _frames(self, seconds: float) -> int:
        return round(seconds * 1000 / self._frame_ms)


def _lies_in(word: Word, command: Command) -> bool:
    return command.start <= (word.start + word.end) / 2 <= command.end


def _on_wire(words: Sequence[Word]) -> list[TimedWord]:
    return [TimedWord(*word) for word in words]
