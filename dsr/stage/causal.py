"""Causal stages with explicit state, and how they run on a stream."""

from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from dsr.stage.base import Stage

State = tuple[Tensor, ...]
"""All that a stage remembers between two chunks of a stream."""


class CausalStage(Stage):
    """A streaming module: it maps frames to frames, and sees at most `lookahead` frames of the future.

    `step` is the only definition of the mapping: whole utterances, streams and training all go through it.
    """

    lookahead: int = 0
    stride: int = 1
    """The subsampling factor: input frames for each output frame. `step` is given a multiple of it."""
    outputs: int
    """The size of an output frame."""
    streams: int = 1
    """The equal parts of an output frame that are sent and scored each by itself."""

    @abstractmethod
    def initial_state(self, first: Tensor) -> State:
        """The state before a stream whose first frame is `first`, (batch, 1, input)."""

    @abstractmethod
    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """One chunk, (batch, frame, input) to (batch, frame / stride, output), `lookahead` frames late."""

    def forward(self, frames: Tensor) -> Tensor:
        """Whole utterances, (batch, frame, input) to (batch, frame / stride, output), without the delay."""
        return StageStream([self]).push(frames, last=True)


def repeat(frame: Tensor, count: int) -> Tensor:
    """Edge padding for the time beyond an utterance's ends, (batch, 1, value) to (batch, count, value)."""
    return frame.expand(-1, count, -1)


class StageStream:
    """Causal stages in series, run chunk by chunk with their delays hidden.

    With a look-ahead of 2, a stage's first two outputs are dropped, and the last input stands in twice for the future:

        in    x0  x1  x2  x3  x4 | x4  x4
        out   --  --  y0  y1  y2 | y3  y4
                                 '- once `last` is given
    """

    def __init__(self, stages: Sequence[CausalStage]) -> None:
        self._runners = [_StageRunner(stage) for stage in stages]

    def push(self, frames: Tensor, last: bool = False) -> Tensor:
        """(batch, frame, input) to the output frames that are complete now. `last` flushes the look-ahead."""
        for runner in self._runners:
            frames = runner.push(frames, last)
        return frames


class _StageRunner:
    """One stage's place in a stream."""

    def __init__(self, stage: CausalStage) -> None:
        self._stage = stage
        self._state: State = ()
        self._newest: Tensor | None = None  # the last input frame so far
        self._leftover: Tensor | None = None  # input frames that do not fill a stride yet
        self._outputs_to_drop = stage.lookahead

    def push(self, frames: Tensor, last: bool) -> Tensor:
        stage = self._stage
        if frames.shape[1]:
            if self._newest is None:
                self._state = stage.initial_state(frames[:, :1])
            self._newest = frames[:, -1:]
        if self._newest is not None:
            if last and stage.lookahead:
                frames = torch.cat([frames, repeat(self._newest, stage.lookahead)], dim=1)
            if stage.stride > 1:
                frames = self._whole_strides(frames, self._newest, last)
        if not frames.shape[1]:
            return frames.new_zeros(len(frames), 0, stage.outputs)
        frames, self._state = stage.step(frames, self._state)
        dropped = min(self._outputs_to_drop, frames.shape[1])
        self._outputs_to_drop -= dropped
        return frames[:, dropped:]

    def _whole_strides(self, frames: Tensor, newest: Tensor, last: bool) -> Tensor:
        """A multiple of the stride. The rest waits for more frames, or at the end is padded with the newest one."""
        stride = self._stage.stride
        if self._leftover is not None:
            frames = torch.cat([self._leftover, frames], dim=1)
        if last:
            missing = -frames.shape[1] % stride
            frames = torch.cat([frames, repeat(newest, missing)], dim=1)
        ready = frames.shape[1] // stride * stride
        self._leftover = frames[:, ready:]
        return frames[:, :ready]
