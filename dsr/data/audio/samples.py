"""Turns arrays with any number of channels into mono samples."""

import numpy as np

from dsr.console import log
from dsr.errors import DsrError

_MAX_ARRAY_CHANNELS = 8
_SAMPLES_TO_JUDGE = 2048
_CANCELLED = 0.1  # of the energy that the mean of independent channels has
_SILENT = 1e-7  # mean square; dither may cancel by design


class Downmix:
    """Takes one channel of each block or else the mean, and notices channels that cancel in the mean."""

    def __init__(self, name: str, channel: int | None = None) -> None:
        self._name = name
        self._channel = channel
        self._count = 0
        self._independent_energy = 0.0
        self._mixed_energy = 0.0

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """(sample, channel) to (sample,)."""
        channels = block.shape[1]
        if self._channel is not None and not 0 <= self._channel < channels:
            raise DsrError(
                f"{self._name}: has no channel {self._channel}, as it has {channels}, counted from 0; choose another"
            )
        if self._channel is not None or channels == 1:
            return _finite(block[:, self._channel or 0], self._name)
        with np.errstate(over="ignore", invalid="ignore"):
            mixed = _finite(block.mean(axis=1), self._name)
            self._count += len(block)
            self._independent_energy += float(np.square(block).sum()) / channels**2
            self._mixed_energy += float(np.square(mixed).sum())
        return mixed

    @property
    def cancels(self) -> bool:
        """Whether the blocks so far were in opposite phase."""
        if self._count < _SAMPLES_TO_JUDGE or self._independent_energy < _SILENT * self._count:
            return False
        return self._mixed_energy < _CANCELLED * self._independent_energy


def as_samples(audio: object) -> np.ndarray:
    """Mono samples from floats in [-1, 1] or int16 values, with or without a channel axis."""
    if hasattr(audio, "detach"):
        audio = audio.detach().cpu()
    try:
        samples = np.asarray(audio)
    except ValueError:
        raise DsrError("samples: the rows differ in length; give one recording at a time") from None
    if samples.dtype == np.int16:
        samples = samples / np.float32(32768)
    if samples.dtype.kind != "f" or samples.ndim not in (1, 2):
        raise DsrError(f"samples: got {samples.dtype} of shape {samples.shape}; give floats in [-1, 1] or int16")
    if samples.ndim == 2:
        samples = _without_channel_axis(samples)
    return _finite(samples.astype(np.float32), "samples")


def _without_channel_axis(samples: np.ndarray) -> np.ndarray:
    if min(samples.shape) > _MAX_ARRAY_CHANNELS:
        raise DsrError(f"samples: shape {samples.shape} has no channel axis; give one recording at a time")
    if not samples.size:
        return samples.ravel()
    channels_first = samples.shape[0] <= samples.shape[1]
    downmix = Downmix("samples")
    mixed = downmix(samples.T if channels_first else samples)
    if downmix.cancels:
        log.warning("samples: the channels are in opposite phase and cancel; give one of them.")
    return mixed


def _finite(samples: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(samples).all():
        raise DsrError(f"{name}: some samples are NaN or infinite; repair the recording")
    return samples
