"""torchaudio's resampling filter in numpy, chunk by chunk, for clients that have no torch."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsr.errors import DsrError

ZERO_CROSSINGS = 16  # of the sinc, on each side
_ROLL_OFF = 0.99
_MAX_TAPS = 1 << 24
_TAPS_AT_ONCE = 1 << 20


class Resampler:
    """It adds up in float64, so that the float32 samples do not depend on the chunks."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        common = math.gcd(source_rate, target_rate)
        self._down, self._up = source_rate // common, target_rate // common
        cutoff = min(self._down, self._up) * _ROLL_OFF
        self._reach = math.ceil(ZERO_CROSSINGS * self._down / cutoff)
        if self._up * (2 * self._reach + self._down) > _MAX_TAPS:
            raise DsrError(f"audio at {source_rate} Hz has no simple ratio to {target_rate} Hz; resample it first")
        taps = np.arange(-self._reach, self._reach + self._down)[:, None] / self._down
        times = ((taps - np.arange(self._up) / self._up) * cutoff).clip(-ZERO_CROSSINGS, ZERO_CROSSINGS)
        self._filters = np.sinc(times) * np.cos(times * np.pi / ZERO_CROSSINGS / 2) ** 2 * cutoff / self._down
        self._waiting, self._received, self._sent = np.zeros(self._reach), 0, 0

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._down == self._up:
            return samples
        size, self._received = len(self._filters), self._received + len(samples)
        waiting = np.concatenate([self._waiting, samples, np.zeros((self._reach + self._down) * last)])
        windows = sliding_window_view(waiting, size)[:: self._down] if len(waiting) >= size else np.zeros((0, size))
        self._waiting = waiting[len(windows) * self._down :]
        blocks = np.array_split(windows, 1 + windows.size // _TAPS_AT_ONCE)
        output = np.concatenate([np.ascontiguousarray(block) @ self._filters for block in blocks]).ravel()
        output = output[: math.ceil(self._received * self._up / self._down) - self._sent]
        self._sent += len(output)
        return output.astype(np.float32)
