"""A client as a function of fixed shapes, which can be traced: a block of windows and a state in, symbols out.

Fixed blocks are what makes a client's bits the same in any chunking: every frame goes through the same arithmetic.
`StageStream` hides a stage's look-ahead by dropping its first outputs. A fixed shape cannot drop any, so here they
stay in the stream as filler, and the delay adds up from stage to stage. A stage must still meet its first real frame
at the start of a block, since that is when its state is set. So its input is held back to the next block's start.

With blocks of 4 windows, deltas that look 2 frames ahead, and then a stack with stride 2 (`.` is filler):

    call                  0           1           2
    windows             | 0 1 2 3   | 4 5 6 7   | 8 9 10 11 |   delay 0
    deltas' output      | . . 0 1   | 2 3 4 5   | 6 7 8  9  |   delay 2, their look-ahead
    stack's input       | . . . .   | 0 1 2 3   | 4 5 6  7  |   delay 4, as 2 frames are held back
    stack's output      |  .   .    |  0   1    |  2   3    |   delay 2, in frames of twice the length

The last delay is `Framing.delay`: the caller drops that many frames, and at the end goes on calling until they are out.
"""

from collections.abc import Iterator
from typing import cast

import torch
from torch import Tensor, nn

from dsr.channel import Uncoded
from dsr.frontend.base import fill_silence
from dsr.integers import ceil_div
from dsr.recognizer.client.spec import Framing
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import CausalStage

_MIN_BLOCK_WINDOWS = 8  # fewer would spend the time on calls, and more would add delay


class _StageStep(nn.Module):
    """One stage on a block of `block` frames, each of `inputs` values, which arrive `input_delay` frames late."""

    def __init__(self, stage: CausalStage, inputs: int, block: int, input_delay: int) -> None:
        super().__init__()
        self.stage = stage
        self.block = block
        self.held_frames = -input_delay % block
        self.delay = input_delay + self.held_frames
        self.output_delay = self.delay // stage.stride + stage.lookahead
        self.reads_past_end = stage.lookahead > 0 or stage.stride > 1

        frame = torch.zeros(1, 1, inputs)
        stage_state = stage.initial_state(frame)
        self.stage_state_parts = len(stage_state)
        # The caller's state starts as zeros. That is wrong after filler, or if the stage starts otherwise.
        starts_at_zero = not any(part.any() for part in (*stage_state, *stage.initial_state(frame + 1)))
        self.resets_state = self.delay > 0 or not starts_at_zero

        self.state_shapes = []
        if self.held_frames:
            self.state_shapes.append(torch.Size([1, self.held_frames, inputs]))
        if self.reads_past_end:
            self.state_shapes.append(frame.shape)
        self.state_shapes += [part.shape for part in stage_state]

    def forward(
        self, frames: Tensor, state: Iterator[Tensor], first: Tensor, end: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """`frames` is (1, frame, input). `first` counts the frames of earlier blocks, and `end` is the stream's length.

        It takes its parts of the state from `state`, in the order of `state_shapes`, and returns their successors.
        """
        next_state = []
        first = first - self.delay
        if self.held_frames:
            frames, held = torch.cat([next(state), frames], dim=1).split([self.block, self.held_frames], dim=1)
            next_state.append(held)
        if self.reads_past_end:  # there, the last real frame stands in; row 0 is that of the block before
            rows = torch.minimum(torch.arange(1, self.block + 1), end - first).clamp(min=0)
            frames = torch.cat([next(state), frames], dim=1).index_select(1, rows)
            next_state.append(frames[:, -1:])
        stage_state = tuple(next(state) for _ in range(self.stage_state_parts))
        if self.resets_state:
            pairs = zip(self.stage.initial_state(frames[:, :1]), stage_state, strict=True)
            stage_state = tuple(torch.where(first <= 0, initial, carried) for initial, carried in pairs)
        frames, stage_state = self.stage.step(frames, stage_state)
        return frames, [*next_state, *stage_state]


class BlockStep(nn.Module):
    """All stages and the codec's quantiser, with their states in one flat vector."""

    def __init__(self, client: TorchClient) -> None:
        super().__init__()
        frontend = client.frontend
        stride = client.frame_ms // frontend.frame_ms
        block_windows = ceil_div(_MIN_BLOCK_WINDOWS, stride) * stride

        steps = []
        inputs = frontend.window
        block = block_windows
        delay = 0
        for stage in (frontend, *client.stages):
            step = _StageStep(stage, inputs, block, delay)
            steps.append(step)
            inputs = stage.outputs
            block //= stage.stride
            delay = step.output_delay

        self.steps = nn.ModuleList(steps)
        self.codec = client.codec
        self.state_shapes = [shape for step in steps for shape in step.state_shapes]
        if not self.state_shapes:  # a float that no stage reads, so that every client is called alike
            self.state_shapes.append(torch.Size([1]))
        self.state_sizes = [shape.numel() for shape in self.state_shapes]
        self.framing = Framing(frontend.window, frontend.hop, block_windows, stride, delay, sum(self.state_sizes))

    def forward(
        self, windows: Tensor, first: Tensor, end: Tensor, state: Tensor, level: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Windows (window, sample) to symbols (frame, field), the next state, and the codec's input (frame, class)."""
        pieces = zip(state.split(self.state_sizes), self.state_shapes, strict=True)
        parts = iter([piece.view(tuple(shape)) for piece, shape in pieces])
        frames = fill_silence(windows[None])
        next_state = []
        for step in self.steps:
            frames, step_state = step(frames, parts, first, end)
            next_state += step_state
            stride = cast(_StageStep, step).stage.stride
            if stride > 1:
                first = torch.div(first + stride - 1, stride, rounding_mode="trunc")
                end = torch.div(end + stride - 1, stride, rounding_mode="trunc")
        next_state += parts  # what no stage has read
        symbols = self._quantise(frames[0], level)
        values = frames[0] + 0  # a node of its own, as two outputs cannot share one
        return symbols, torch.cat([part.flatten() for part in next_state]), values

    def _quantise(self, values: Tensor, level: Tensor | None) -> Tensor:
        if isinstance(self.codec, Uncoded):
            return values  # ONNX cannot read a float's bits as an integer, so the caller does
        if level is None:
            return self.codec.encode(values)
        return self.codec.encode(values, level)  # type: ignore[call-arg]  # only variable-rate codecs take it
