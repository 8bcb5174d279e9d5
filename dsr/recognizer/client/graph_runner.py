"""Runs a client's ONNX graph over one stream of samples. docs/formats.md describes the same steps for other hosts."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from onnxruntime import InferenceSession

from dsr.integers import ceil_div
from dsr.recognizer.client.spec import Framing

Output = Literal["symbols", "values"]

_NO_END = 1 << 60  # the stream's length in windows, for as long as it is unknown


class GraphRunner:
    """Cuts samples into windows, calls the graph on whole blocks of them, and hides its delay."""

    def __init__(self, session: InferenceSession, framing: Framing, level: int | None, output: Output) -> None:
        self._session = session
        self._framing = framing
        self._output = output
        self._constants = {} if level is None else {"level": np.array([level], np.int64)}
        self._samples = np.zeros(0, np.float32)
        self._state = np.zeros(framing.state, np.float32)
        self._next_window = 0

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        """The frames that these samples complete, each (field,) or (class,)."""
        block = self._framing.block
        windows = self._windows(samples)
        ready = len(windows) // block * block
        frames: list[np.ndarray] = []
        for start in range(0, ready, block):
            frames.extend(self._step(windows[start : start + block], _NO_END))
        self._samples = self._samples[ready * self._framing.hop :]
        return frames

    def finish(self, samples: np.ndarray) -> list[np.ndarray]:
        """The frames of the last samples, and those that were waiting for their look-ahead."""
        framing = self._framing
        windows = self._windows(samples)
        end = self._next_window + len(windows)
        frames: list[np.ndarray] = []
        while end and self._next_window < end + framing.delay * framing.stride:
            block = windows[: framing.block]
            windows = windows[framing.block :]
            padded = np.pad(block, ((0, framing.block - len(block)), (0, 0)))
            frames.extend(self._step(padded, end))
        return frames

    def _windows(self, samples: np.ndarray) -> np.ndarray:
        """All whole windows (window, sample) that have not been run, once `samples` are added."""
        framing = self._framing
        self._samples = np.concatenate([self._samples, samples])
        if len(self._samples) < framing.window:
            return np.zeros((0, framing.window), np.float32)
        return sliding_window_view(self._samples, framing.window)[:: framing.hop]

    def _step(self, block: np.ndarray, end: int) -> np.ndarray:
        """One call, without the frames that lie before the stream's start or after its `end`."""
        framing = self._framing
        inputs = {
            "windows": block.copy(),
            "first": np.array([self._next_window], np.int64),
            "end": np.array([end], np.int64),
            "state": self._state,
            **self._constants,
        }
        frames, self._state = self._session.run([self._output, "next_state"], inputs)
        first_frame = self._next_window // framing.stride - framing.delay
        end_frame = ceil_div(end, framing.stride)
        self._next_window += framing.block
        return frames[max(0, -first_frame) : max(0, end_frame - first_frame)]
