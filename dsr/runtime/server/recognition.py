"""The decoding of one stream. It does not know its connection, and so can outlive it."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from time import monotonic
from typing import Literal

import numpy as np

from dsr.recognizer.base import OnlineDecoder
from dsr.runtime.protocol import Partial, ResumeRequest
from dsr.runtime.server import metrics
from dsr.runtime.server.grammars import Lease
from dsr.runtime.server.results import ResultLog
from dsr.runtime.server.scheduler import Scheduler
from dsr.scoring.transcript import Transcript
from dsr.wire.base import LOST

_FRAMES_PER_TURN = 32  # on the event loop; then the other streams have theirs
_SLOW_TURN_MS = 30_000

Goal = Literal["finals", "partial", "finish", "cut short"]


@dataclass
class _Turn:
    """What one visit to the decoder gave."""

    goal: Goal
    frames: int = 0
    seconds: float = 0.0
    finals: list[Transcript] = field(default_factory=list)
    rest: Transcript | None = None
    """The words after the finals, if the goal asks for them."""


class Recognition:
    """Frames are accepted at once and decoded in turns. Cancelling `decode` loses neither frames nor results."""

    def __init__(
        self, lease: Lease, resume: ResumeRequest | None, scheduler: Scheduler, counters: metrics.Metrics
    ) -> None:
        server = lease.server
        self.id = secrets.token_urlsafe(16) if resume else ""
        self.lease = lease
        self.results = ResultLog(server.contract.frame_ms, resume)
        self.frames = resume.first_frame if resume else 0
        """Those accepted, counted from the stream's start."""
        self.decoded_frames = self.frames
        self.lost_frames = 0
        self.finished = False
        self.on_final: Callable[[Transcript], None] | None = None
        """Is given each final result once, unless it is provisional."""
        self._first_frame = self.frames
        self._scheduler = scheduler
        self._counters = counters
        self._frame_ms = server.contract.frame_ms
        self._is_slow = server.is_slow
        self._interval = max(1, server.result_interval_ms // self._frame_ms)
        self._turn_frames = _SLOW_TURN_MS // self._frame_ms if server.is_slow else _FRAMES_PER_TURN
        self._decoder: OnlineDecoder | None = None
        self._pending: deque[np.ndarray] = deque()
        self._pending_frames = 0
        self._call: asyncio.Future[_Turn] | None = None

    @property
    def has_full_turn(self) -> bool:
        return self._pending_frames >= self._turn_frames

    @property
    def is_due(self) -> bool:
        """Whether decoding could give new results. Until then, packets are gathered for one call of the search."""
        into_interval = (self.frames - self._first_frame) % self._interval
        return self._pending_frames > into_interval

    def accept(self, symbols: np.ndarray, lost_frames: int = 0) -> None:
        """Queue symbols (frame, field), in which `lost_frames` frames are `LOST`."""
        if lost_frames:
            self.lost_frames += lost_frames
            self._counters.add(metrics.LOST_AUDIO, lost_frames * self._frame_ms / 1000)
        if lost_frames == len(symbols):
            self.results.add_loss(self.frames, lost_frames)
        self._counters.add(metrics.AUDIO, len(symbols) * self._frame_ms / 1000)
        self._pending.append(symbols)
        self._pending_frames += len(symbols)
        self.frames += len(symbols)

    async def decode(self, goal: Goal) -> Partial | None:
        """Decode all accepted frames. Final results go to `results`."""
        if self._call:
            await self._collect()
        while self._pending_frames > self._turn_frames:
            await self._take_turn("finals")
            await asyncio.sleep(0)
        if self.finished:
            return None
        return await self._take_turn(goal)

    def close(self) -> None:
        if self._call:
            self._call.cancel()
        self.lease.release()

    async def _take_turn(self, goal: Goal) -> Partial | None:
        symbols = self._take_pending()
        if not self._is_slow:
            return self._record(self._run_decoder(symbols, goal))
        self._call = self._scheduler.submit(partial(self._run_decoder, symbols, goal))
        return await self._collect()

    async def _collect(self) -> Partial | None:
        call = self._call
        assert call is not None
        await asyncio.wait([call])  # unlike a bare await, this leaves the call alone if it is cancelled
        self._call = None
        return self._record(call.result())

    def _take_pending(self) -> np.ndarray | None:
        parts = []
        room = self._turn_frames
        while self._pending and room:
            symbols = self._pending.popleft()
            if len(symbols) > room:
                self._pending.appendleft(symbols[room:])
                symbols = symbols[:room]
            parts.append(symbols)
            room -= len(symbols)
            self._pending_frames -= len(symbols)
        if len(parts) == 1 and parts[0].flags.writeable:  # not the view that stands for a lost packet
            return parts[0]
        return np.concatenate(parts) if parts else None

    def _run_decoder(self, symbols: np.ndarray | None, goal: Goal) -> _Turn:
        """Call the decoder. This is the only method that may run on another thread."""
        began = monotonic()
        turn = _Turn(goal)
        if symbols is not None:
            if self._decoder is None:
                self._decoder = self.lease.server.stream()
            self._decoder.push_symbols(symbols)
            turn.frames = len(symbols)
        if self._decoder is not None:
            turn.finals = self._decoder.take_finals()
            if goal == "partial":
                turn.rest = self._decoder.partial()
            elif goal != "finals":
                turn.rest = self._decoder.finish()
        turn.seconds = monotonic() - began
        return turn

    def _record(self, turn: _Turn) -> Partial | None:
        self._counters.add(metrics.SEARCH, turn.seconds)
        self.decoded_frames += turn.frames
        self.finished = turn.goal in ("finish", "cut short")
        for transcript in turn.finals:
            self._add_final(transcript)
        if turn.rest is None:
            return None
        if turn.goal == "partial":
            return self.results.partial(turn.rest)
        self._add_final(turn.rest, self.frames, provisional=bool(self.id) and turn.goal == "cut short")
        return None

    def _add_final(self, transcript: Transcript, end_frame: int | None = None, provisional: bool = False) -> None:
        news = self.results.add_final(transcript, end_frame, provisional)
        if news is not None and self.on_final and not provisional:
            self.on_final(news)


def count_lost(symbols: np.ndarray) -> int:
    return symbols[:, 0].tolist().count(LOST)
