"""Windowed-sinc resampling, with torchaudio's filter but without torch."""

import math
from functools import cached_property, lru_cache
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsr.errors import DsrError
from dsr.integers import ceil_div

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

    @cached_property
    def filters(self) -> np.ndarray:
        """Sincs under a Hann window, (tap, phase)."""
        taps = np.arange(-self.reach, self.reach + self.down)[:, None] / self.down
        times = ((taps - np.arange(self.up) / self.up) * self.cutoff).clip(-_ZERO_CROSSINGS, _ZERO_CROSSINGS)
        return np.sinc(times) * np.cos(times * np.pi / _ZERO_CROSSINGS / 2) ** 2 * self.cutoff / self.down


_polyphase = lru_cache(maxsize=16)(_Polyphase)


class Resampler:
    """A streaming resampler without torch. It adds up in float64, so that the samples do not depend on the chunks."""

    def __init__(self, source_rate: float, target_rate: float) -> None:
        self._bank = _polyphase(checked_rate(source_rate, "sample_rate"), checked_rate(target_rate, "sample_rate"))
        if self._bank.is_too_large:
            raise DsrError(f"audio at {source_rate} Hz has no simple ratio to {target_rate} Hz; resample it first")
        self._filters = None if self._bank.down == self._bank.up else self._bank.filters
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
        output = _filtered(windows, self._filters)[: ceil_div(self._received * bank.up, bank.down) - self._sent]
        self._sent += len(output)
        return output.astype(np.float32)


def resample(samples: np.ndarray, source_rate: float, target_rate: float) -> np.ndarray:
    """Resample a whole utterance (sample,). It adds up in float32, which is quicker than `Resampler`."""
    source_rate = round(source_rate)
    target_rate = round(target_rate)
    if source_rate == target_rate or not len(samples):
        return samples
    bank = _polyphase(source_rate, target_rate)
    if bank.is_too_large:  # the dense filter bank would take gigabytes
        from scipy.signal import resample_poly

        return resample_poly(samples, bank.up, bank.down).astype(np.float32)
    filters = bank.filters.astype(np.float32)
    padded = np.pad(samples.astype(np.float32), (bank.reach, bank.reach + bank.down))
    output = _filtered(sliding_window_view(padded, len(filters))[:: bank.down], filters)
    return output[: ceil_div(len(samples) * bank.up, bank.down)]


def _filtered(windows: np.ndarray, filters: np.ndarray) -> np.ndarray:
    blocks = np.array_split(windows, 1 + windows.size // _TAPS_AT_ONCE)
    return np.concatenate([np.ascontiguousarray(block) @ filters for block in blocks]).ravel()
