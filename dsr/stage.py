"""What every step between audio and scores has in common: it can be stored, and it can run on a stream."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ClassVar, Literal, TypeVar

import torch
from pydantic import validate_call
from torch import Tensor, nn

from dsr.errors import DsrError
from dsr.storage import Tree

State = tuple[Tensor, ...]
Signal = Literal["features", "posteriors", "labels"]
StageType = TypeVar("StageType", bound=type["Stage"])

_KINDS: dict[str, type["Stage"]] = {}


class Stage(nn.Module, ABC):
    """A module that its `kind`, its constructor's arguments and its weights describe in full."""

    kind: ClassVar[str]
    options: dict[str, Any]

    @property
    def blueprint(self) -> Tree:
        """All but the weights. A stage that holds others has theirs among its options."""
        return {"kind": self.kind, "options": self.options}

    def to_tree(self) -> Tree:
        weights = {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}
        return self.blueprint | {"weights": weights}

    @staticmethod
    def from_blueprint(tree: Tree) -> Any:
        # Files name a kind, not a Python path, so that loading one never imports or runs code of its choosing.
        if tree["kind"] not in _KINDS:
            raise DsrError(f"the model has a stage of unknown kind {tree['kind']!r}; upgrade dsr or import its module")
        with torch.random.fork_rng(devices=[]):
            return _KINDS[tree["kind"]](**tree["options"])

    @staticmethod
    def from_tree(tree: Tree) -> Any:
        stage = Stage.from_blueprint(tree)
        stage.load_state_dict({name: torch.tensor(value) for name, value in tree["weights"].items()})
        return stage.eval()


def stored_as(kind: str) -> Callable[[StageType], StageType]:
    """Give a stage its name in model files, and have its constructor check and remember its arguments."""

    def register(cls: StageType) -> StageType:
        signature, construct = inspect.signature(cls.__init__), validate_call(cls.__init__)

        @wraps(cls.__init__)
        def remember(self: Stage, *args: Any, **options: Any) -> None:
            options |= dict(zip(list(signature.parameters)[1:], args, strict=False))
            construct(self, **options)
            bound = signature.bind(self, **options)
            bound.apply_defaults()
            self.options = dict(list(bound.arguments.items())[1:])

        cls.kind, cls.__init__ = kind, remember  # type: ignore[method-assign, assignment]
        _KINDS[kind] = cls
        return cls

    return register


class CausalStage(Stage):
    """Maps frames to frames, seeing at most `lookahead` frames of the future.

    `step` is the only definition of the mapping: whole utterances, streams and training all go through it.
    """

    lookahead: int = 0
    stride: int = 1
    """The input frames for each output frame. `step` is given a multiple of it."""
    outputs: int
    streams: int = 1
    """The equal parts of an output frame that are sent and scored each by itself."""

    @abstractmethod
    def initial_state(self, first: Tensor) -> State:
        """The state before a stream whose first frame is `first`, (batch, 1, input)."""

    @abstractmethod
    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """(batch, frame, input) to (batch, frame / stride, output), `lookahead` frames late."""

    def forward(self, frames: Tensor) -> Tensor:
        """Whole utterances, (batch, frame, input) to (batch, frame, output), without the delay."""
        return StageStream([self]).push(frames, last=True)


def repeat(frame: Tensor, count: int) -> Tensor:
    """(batch, 1, value) to (batch, count, value): what stands in for the time beyond an utterance's ends."""
    return frame.expand(-1, count, -1)


class StageStream:
    """Runs a chain of causal stages chunk by chunk, hiding their delays."""

    def __init__(self, stages: Sequence[CausalStage]) -> None:
        self._stages = list(stages)
        self._states: dict[int, State] = {}
        self._newest: dict[int, Tensor] = {}
        self._waiting: dict[int, Tensor] = {}
        self._to_drop = [stage.lookahead for stage in self._stages]

    def push(self, frames: Tensor, last: bool = False) -> Tensor:
        """(batch, frame, input) to the frames that are complete now. `last` flushes the look-ahead."""
        for index, stage in enumerate(self._stages):
            if frames.shape[1]:
                if index not in self._states:
                    self._states[index] = stage.initial_state(frames[:, :1])
                self._newest[index] = frames[:, -1:]
            if last and stage.lookahead and index in self._newest:
                frames = torch.cat([frames, repeat(self._newest[index], stage.lookahead)], dim=1)
            if stage.stride > 1 and index in self._newest:
                frames = self._whole_strides(index, frames, last)
            if not frames.shape[1]:
                frames = frames.new_zeros(len(frames), 0, stage.outputs)
                continue
            frames, self._states[index] = stage.step(frames, self._states[index])
            dropped = min(self._to_drop[index], frames.shape[1])
            frames = frames[:, dropped:]
            self._to_drop[index] -= dropped
        return frames

    def _whole_strides(self, index: int, frames: Tensor, last: bool) -> Tensor:
        """The rest waits for more frames, or at the end is filled up with the newest one."""
        stride = self._stages[index].stride
        frames = torch.cat([self._waiting.get(index, frames[:, :0]), frames], dim=1)
        if last:
            frames = torch.cat([frames, repeat(self._newest[index], -frames.shape[1] % stride)], dim=1)
        ready = frames.shape[1] // stride * stride
        self._waiting[index] = frames[:, ready:]
        return frames[:, :ready]
