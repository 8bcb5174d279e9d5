"""Whisper's input: 80 or 128 log-mel bands every 10 ms, at 16 kHz."""

import math
from functools import cache
from typing import Final

import numpy as np

SAMPLE_RATE: Final = 16_000
BANDS = 80
"""Those of the feature decoder."""
WHISPER_BANDS = (80, 128)
FRAME_MS = 10
UPSAMPLING = 4
"""The spectra for each frame of latents."""
WINDOW = 400  # samples
HOP = 160
MAX_FRAMES = 3000
"""Whisper reads 30 s at a time."""
UNITS_A_NAT = 1 / (4 * math.log(10))
"""Its values are a quarter of the log10 power, plus one."""
SPEECH_LEVEL = 0.05
"""The RMS of the speech that the feature decoder rebuilds."""
SILENCE = -0.75
"""The floor of its spectra. As in Whisper's own, it lies some 80 dB under the peaks."""
HANN = np.hanning(WINDOW + 1)[:-1].astype(np.float32)

# Slaney's mel scale is linear up to 1 kHz, and logarithmic above.
_KNEE_HZ = 1000
_KNEE_MELS = 15
_NATS_A_MEL = math.log(6.4) / 27


def short_time_spectra(samples: np.ndarray) -> np.ndarray:
    """Samples to complex spectra (frame, bin). Nothing is padded."""
    return np.fft.rfft(np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::HOP] * HANN)


def log_mel_spectra(samples: np.ndarray, bands: int) -> np.ndarray:
    """Samples to (frame, band), in Whisper's units and without a floor. Nothing is padded."""
    power = np.square(abs(short_time_spectra(samples))) @ mel_filters(bands)
    return (np.log10(power.clip(min=1e-10)) / 4 + 1).astype(np.float32)


@cache
def mel_filters(bands: int) -> np.ndarray:
    """Triangles of equal area, (bin, band)."""
    mels = np.linspace(0, _KNEE_MELS + math.log(SAMPLE_RATE / 2 / _KNEE_HZ) / _NATS_A_MEL, bands + 2)
    edges = _KNEE_HZ * np.where(mels < _KNEE_MELS, mels / _KNEE_MELS, np.exp((mels - _KNEE_MELS) * _NATS_A_MEL))
    bins = np.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE)
    triangles = [np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(bands)]
    return (np.transpose(triangles) * 2 / (edges[2:] - edges[:-2])).astype(np.float32)


def with_bands(spectra: np.ndarray, bands: int) -> np.ndarray:
    """Spectra (frame, band) in another number of bands, interpolated along the mel axis."""
    given = spectra.shape[1]
    if given == bands:
        return spectra
    centres = np.arange(1, bands + 1) * (given + 1) / (bands + 1) - 1
    return spectra @ np.array([np.interp(centres, np.arange(given), unit) for unit in np.eye(given)], np.float32)
