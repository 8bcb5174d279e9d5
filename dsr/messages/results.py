"""From a message to its words, with the gaps marked, and without the commands that nothing should act on."""

from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import groupby

import numpy as np

from dsr.console import json_line
from dsr.messages.framing import MOST_FRAMES_AT_A_PAUSE
from dsr.messages.message import Message
from dsr.recognizer.base import Server
from dsr.scoring.formats import transcript_fields
from dsr.scoring.transcript import Command, Transcript, Word
from dsr.wire.redundancy import LOST
from dsr.wire.stream import Stream

GAP_MARK = "[...]"
_HEARD_SECONDS = 0.15
_CLEAR_SECONDS = 1.0  # a command this far from a cut is whole


@dataclass(frozen=True)
class Model:
    """One of the servers of a gateway."""

    name: str
    server: Server


@dataclass(frozen=True)
class Gap:
    start: float
    end: float

    def overlap(self, word: Word) -> float:
        return max(0.0, min(self.end, word.end) - max(self.start, word.start))


@dataclass(frozen=True)
class Result:
    message: Message
    model: Model
    transcript: Transcript
    withheld: tuple[Command, ...]
    """Commands that were heard, but that speech which is missing might have changed."""
    gaps: tuple[Gap, ...]
    seconds: float

    @property
    def stream(self) -> Stream:
        """The speech that arrived, without the gaps."""
        return Stream(self.model.server.contract, tuple(self.message.packets))

    @property
    def text(self) -> str:
        """The words, with `GAP_MARK` where speech was lost, and at a cut that may have split a word."""
        words = self.transcript.words
        marks = {sum(word.start + word.end < gap.start + gap.end for word in words) for gap in self.gaps}
        if _starts_in_speech(self.message):
            marks.add(0)
        if _ends_in_speech(self.message) or self.message.is_doubtful:
            marks.add(len(words))
        parts = [word.text for word in words]
        for place in sorted(marks, reverse=True):
            parts.insert(place, GAP_MARK)
        return " ".join(parts)

    def fields(self) -> dict[str, object]:
        """Return the result as JSON values. docs/gateway.md lists the keys."""
        message = self.message
        optional = {
            "withheld": transcript_fields(Transcript(commands=self.withheld)).get("commands"),
            "replaces": message.replaces,
            "continues": _goes_on(message),
            "continued": _starts_in_speech(message),
        }
        return {
            "id": message.id,
            **transcript_fields(self.transcript),
            "text": self.text,
            "sender": message.sender,
            **({"sender_verified": message.pieces[0].named} if message.pieces[0].keyed else {}),
            "model": self.model.name,
            "time": _utc(min(piece.arrival.heard for piece in message.pieces)),
            "received": _utc(min(piece.arrival.time for piece in message.pieces)),
            "seconds": self.seconds,
            "frames": len(message.data),
            "rebuilt": message.rebuilt,
            "complete": message.complete,
            "gaps": [vars(gap) for gap in self.gaps],
            **{key: value for key, value in optional.items() if value},
        }

    def to_json(self, **more: object) -> str:
        """Return one line of JSON, with `more` keys."""
        return json_line(more | self.fields())


def transcribe(model: Model, message: Message) -> Result:
    """Recognise a message that has at least one data frame."""
    server = model.server
    gaps: list[Gap] = []
    if message.is_whole:
        stream = Stream(server.contract, tuple(message.packets))
        transcript, seconds = server.decode(stream), stream.seconds
    else:
        symbols, gaps = _with_gaps(server, message)
        transcript = _without_guesses(server.decode_symbols(symbols), gaps)
        seconds = len(symbols) * server.contract.frame_ms / 1000
    withheld = _unsafe_commands(message, transcript.commands, seconds)
    if withheld or not message.complete:
        commands = [command for command in transcript.commands if command not in withheld]
        tags = [tag for command in commands for tag in command.tags]
        transcript = Transcript(
            transcript.words, tags, transcript.confidence, transcript.rejected, commands, transcript.unmatched
        )
    return Result(message, model, transcript, withheld, tuple(gaps), seconds)


def _with_gaps(server: Server, message: Message) -> tuple[np.ndarray, list[Gap]]:
    """Return the symbols (frame, field), with as many `LOST` frames as are likely to be missing, and those gaps."""
    frame_ms = server.contract.frame_ms
    full = [frame for frame in message.data.values() if not frame.last] or list(message.data.values())
    usual = sum(frame.speech_frames for frame in full) // len(full)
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
            part = np.full((len(list(run)) * usual, server.fields), LOST)
            gaps.append(Gap(frames * frame_ms / 1000, (frames + len(part)) * frame_ms / 1000))
        parts.append(part)
        frames += len(part)
    return np.concatenate(parts), gaps


def _without_guesses(transcript: Transcript, gaps: list[Gap]) -> Transcript:
    """Drop the likely words with which a recogniser may fill a gap, and all that rests on them."""

    def was_heard(word: Word) -> bool:
        lost = sum(gap.overlap(word) for gap in gaps)
        return word.end - word.start - lost >= min(lost, _HEARD_SECONDS)

    guesses = [word for word in transcript.words if not was_heard(word)]
    if not guesses:
        return transcript
    commands = [
        command
        for command in transcript.commands
        if not any(word.start < command.end and command.start < word.end for word in guesses)
    ]
    return Transcript(filter(was_heard, transcript.words), commands=commands, unmatched=transcript.unmatched)


def _unsafe_commands(message: Message, commands: tuple[Command, ...], seconds: float) -> tuple[Command, ...]:
    """Find the commands that missing speech could change. A gap may hold "don't", and a later result may fill it."""
    if not message.complete:
        return commands
    start = _CLEAR_SECONDS if _starts_in_speech(message) else -np.inf
    end = seconds - _CLEAR_SECONDS if _ends_in_speech(message) else np.inf
    return tuple(command for command in commands if command.start < start or command.end > end)


def _goes_on(message: Message) -> bool:
    return any(frame.cut and frame.last and frame.index for frame in message.data.values())


def _starts_in_speech(message: Message) -> bool:
    return 0 in message.data and message.data[0].cut


def _ends_in_speech(message: Message) -> bool:
    return _goes_on(message) and max(message.data) >= MOST_FRAMES_AT_A_PAUSE


def _utc(time: float) -> str:
    return datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="seconds")
