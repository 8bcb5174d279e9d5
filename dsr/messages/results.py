"""From a message to its words, with the gaps marked."""

import json
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import groupby

import numpy as np

from dsr.messages.message import Message
from dsr.recognizer.base import Server
from dsr.scoring.formats import transcript_fields
from dsr.scoring.transcript import Transcript, Word
from dsr.wire.redundancy import LOST

GAP_MARK = "[...]"
_HEARD_SECONDS = 0.15


@dataclass(frozen=True)
class Gap:
    start: float
    end: float

    def overlap(self, word: Word) -> float:
        return max(0.0, min(self.end, word.end) - max(self.start, word.start))


@dataclass(frozen=True)
class Result:
    message: Message
    transcript: Transcript
    gaps: tuple[Gap, ...]
    seconds: float

    @property
    def text(self) -> str:
        """The words, with `GAP_MARK` where speech was lost."""
        if not self.gaps:
            return str(self.transcript)
        parts = [word.text for word in self.transcript.words]
        for gap in reversed(self.gaps):
            before = sum(word.start + word.end < gap.start + gap.end for word in self.transcript.words)
            parts.insert(before, GAP_MARK)
        return " ".join(parts)

    def to_json(self) -> str:
        message = self.message
        fields = {
            "id": message.id,
            **transcript_fields(self.transcript),
            "text": self.text,
            "sender": message.sender,
            "time": datetime.fromtimestamp(message.arrivals[0].time, timezone.utc).isoformat(timespec="seconds"),
            "seconds": self.seconds,
            "frames": len(message.data),
            "rebuilt": message.rebuilt,
            "complete": message.complete,
            "gaps": [vars(gap) for gap in self.gaps],
        }
        return json.dumps(fields, ensure_ascii=False)


def transcribe(server: Server, message: Message) -> Result:
    """For a message with at least one data frame."""
    frame_ms = server.contract.frame_ms
    parts = []
    gaps = []
    frames = 0
    # If the last frame is missing, and no parity tells more, the gap at the end is taken to be that frame.
    indices = range(message.data_frames or max(message.data) + 2)
    for arrived, run in groupby(indices, key=message.data.__contains__):
        if arrived:
            bodies = [message.data[index] for index in run]
            part = np.concatenate([server.payload.unpack(frame.body, frame.speech_frames) for frame in bodies])
        else:
            part = np.full((len(list(run)) * _usual_speech_frames(message), server.fields), LOST)
            gaps.append(Gap(frames * frame_ms / 1000, (frames + len(part)) * frame_ms / 1000))
        parts.append(part)
        frames += len(part)
    transcript = server.decode_symbols(np.concatenate(parts))
    heard = [word for word in transcript.words if _was_heard(word, gaps)]
    if len(heard) < len(transcript.words):  # a grammar's tags and confidence would rest on the guessed words too
        transcript = Transcript(heard)
    return Result(message, transcript, tuple(gaps), frames * frame_ms / 1000)


def _usual_speech_frames(message: Message) -> int:
    full = [frame for frame in message.data.values() if not frame.last] or list(message.data.values())
    return sum(frame.speech_frames for frame in full) // len(full)


def _was_heard(word: Word, gaps: list[Gap]) -> bool:
    """A recogniser may fill a gap with likely words. Those are guesses, and must not pass for speech."""
    lost = sum(gap.overlap(word) for gap in gaps)
    return word.end - word.start - lost >= min(lost, _HEARD_SECONDS)
