"""Windowed-sinc resampling: torchaudio's for whole utterances, and the same filter in numpy for clients."""

import math
from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsr.errors import DsrError
from dsr.integers import ceil_div

if TYPE_CHECKING:
    import torch

MIN_SAMPLE_RATE = 1000
MAX_SAMPLE_RATE = 768_000
_ZERO_CROSSINGS = 16  # of the sinc, on each side
_ROLL_OFF = 0.99
_MAX_TAPS = 1 << 24
_TAPS_AT_ONCE = 1 << 20


def checked_rate(sample_rate: float, name: str) -> int:
    """A sample rate as an integer. Sound-device libraries give it as a float.

    >>> checked_rate(16000.0, "sample_rate")
    16000
    """
    if not isinstance(sample_rate, Real) or not MIN_SAMPLE_RATE <= float(sample_rate) <= MAX_SAMPLE_RATE:
        raise DsrError(
            f"{name}: a sample rate of {sample_rate!r} Hz is outside {MIN_SAMPLE_RATE:,} to {MAX_SAMPLE_RATE:,} Hz; "
            "correct the rate"
        )
    return round(float(sample_rate))


class _Polyphase:
    """The sizes of the filter bank that turns `down` samples into `up`."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        common = math.gcd(source_rate, target_rate)
        self.down = source_rate // common
        self.up = target_rate // common
        self.cutoff = min(self.down, self.up) * _ROLL_OFF
        self.reach = math.ceil(_ZERO_CROSSINGS * self.down / self.cutoff)
        self.is_too_large = self.up * (2 * self.reach + self.down) > _MAX_TAPS

    def filters(self) -> np.ndarray:
        """Sincs under a Hann window, (tap, phase)."""
        taps = np.arange(-self.reach, self.reach + self.down)[:, None] / self.down
        times = ((taps - np.arange(self.up) / self.up) * self.cutoff).clip(-_ZERO_CROSSINGS, _ZERO_CROSSINGS)
        return np.sinc(times) * np.cos(times * np.pi / _ZERO_CROSSINGS / 2) ** 2 * self.cutoff / self.down


class Resampler:
    """A streaming resampler without torch. It adds up in float64, so that the samples do not depend on the chunks."""

    def __init__(self, source_rate: float, target_rate: float) -> None:
        self._bank = _Polyphase(checked_rate(source_rate, "sample_rate"), checked_rate(target_rate, "sample_rate"))
        if self._bank.is_too_large:
            raise DsrError(f"audio at {source_rate} Hz has no simple ratio to {target_rate} Hz; resample it first")
        self._filters = None if self._bank.down == self._bank.up else self._bank.filters()
        self._waiting = np.zeros(self._bank.reach)
        self._received = 0
        self._sent = 0

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """The output that these samples complete; with `last`, all the rest."""
        if self._filters is None:
            return samples
        bank = self._bank
        size = len(self._filters)
        self._received += len(samples)
        padding = np.zeros(bank.reach + bank.down if last else 0)
        waiting = np.concatenate([self._waiting, samples, padding])
        windows = sliding_window_view(waiting, size)[:: bank.down] if len(waiting) >= size else np.zeros((0, size))
        self._waiting = waiting[len(windows) * bank.down :]
        blocks = np.array_split(windows, 1 + windows.size // _TAPS_AT_ONCE)
        output = np.concatenate([np.ascontiguousarray(block) @ self._filters for block in blocks]).ravel()
        output = output[: ceil_div(self._received * bank.up, bank.down) - self._sent]
        self._sent += len(output)
        return output.astype(np.float32)


def resample(samples: np.ndarray, source_rate: float, target_rate: float) -> np.ndarray:
    """A whole utterance (sample,) at another rate."""
    source_rate = round(source_rate)
    target_rate = round(target_rate)
    if source_rate == target_rate or not len(samples):
        return samples
    bank = _Polyphase(source_rate, target_rate)
    if bank.is_too_large:  # torchaudio's dense filter bank would take gigabytes
        from scipy.signal import resample_poly

        return resample_poly(samples, bank.up, bank.down).astype(np.float32)
    import torch  # here, since clients use this module too

    return _torch_resampler(source_rate, target_rate)(torch.tensor(samples, dtype=torch.float32)).numpy()


@lru_cache(maxsize=16)
def _torch_resampler(source_rate: int, target_rate: int) -> Callable[["torch.Tensor"], "torch.Tensor"]:
    from torchaudio.transforms import Resample

    return Resample(source_rate, target_rate, lowpass_filter_width=_ZERO_CROSSINGS)
