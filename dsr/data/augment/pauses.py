"""The ends of a recording: cut tight, or lengthened by its own background. Samples are arrays (sample,)."""

import numpy as np
from scipy.signal import fftconvolve

_BLOCKS_A_SECOND = 100
_BACKGROUND_BLOCKS = 10
_SPEECH_DB = 30  # under the loudest block
_MARGIN_BLOCKS = 3


def cut_tight(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Trim the quiet at both ends, as a voice activity detector would."""
    block = sample_rate // _BLOCKS_A_SECOND
    power = _block_power(samples, block)
    if not power.any():
        return samples
    first, last = np.flatnonzero(power >= power.max() * 10 ** (-_SPEECH_DB / 10))[[0, -1]]
    return samples[block * max(0, first - _MARGIN_BLOCKS) : block * (last + 1 + _MARGIN_BLOCKS)]


def own_background(samples: np.ndarray, length: int, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """The quietest tenth of a second, drawn out to `length`: in a loop, or as noise with its spectrum."""
    block = sample_rate // _BLOCKS_A_SECOND
    power = _block_power(samples, block)
    if len(power) < _BACKGROUND_BLOCKS or not length:
        return np.zeros(length, np.float32)
    start = block * np.convolve(power, np.ones(_BACKGROUND_BLOCKS), "valid").argmin()
    quiet = samples[start : start + block * _BACKGROUND_BLOCKS]
    if rng.random() < 0.5:
        return np.resize(quiet, length)
    taper = np.hanning(len(quiet))
    taps = (quiet - quiet.mean()) * taper / np.linalg.norm(taper)
    noise = fftconvolve(rng.standard_normal(length + len(taps) - 1), taps, "valid")
    return (noise + quiet.mean()).astype(np.float32)


def _block_power(samples: np.ndarray, block: int) -> np.ndarray:
    return samples[: len(samples) // block * block].reshape(-1, block).var(axis=1)
