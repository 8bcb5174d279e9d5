"""Speech levels, the telephone band, and additive noise, made or recorded. Samples are arrays (sample,)."""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import butter, lfilter, sosfilt

from dsr.console import log
from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.corpus import data_folder
from dsr.errors import DsrError

_ENVELOPE_SECONDS = 0.03
_HANGOVER_SECONDS = 0.2
_MARGIN_DB = 15.9
_PIECE_SECONDS = 10
_OPTIONAL = (Path("noise/known"), Path("esc10"))  # the recipes name these, which have no download


def rms(samples: np.ndarray) -> float:
    return float(np.sqrt(np.square(samples, dtype=np.float64).mean())) if len(samples) else 0.0


def active_level(samples: np.ndarray, sample_rate: int) -> float:
    """The RMS while speech is active, after method B of ITU-T P.56: pauses do not lower it."""
    if not samples.any():
        return 0.0
    pole = np.exp(-1 / (_ENVELOPE_SECONDS * sample_rate))
    envelope = lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], np.abs(samples))[:: sample_rate // 1000]
    hangover = round(_HANGOVER_SECONDS * 1000) + 1
    held = maximum_filter1d(envelope, hangover, origin=(hangover - 1) // 2, mode="constant")
    thresholds = np.sort(held)[::-1]
    # At thresholds[n], n + 1 milliseconds are active. The level is the one that lies the margin above its threshold.
    levels = rms(samples) * np.sqrt(len(held) / np.arange(1, len(held) + 1))
    above = np.flatnonzero(thresholds * 10 ** (_MARGIN_DB / 20) >= levels)
    return float(levels[above[-1] if len(above) else -1])


def add_noise(
    speech: np.ndarray, noise: np.ndarray, snr_db: float, level: float, rng: np.random.Generator
) -> np.ndarray:
    """Adds a random excerpt whose RMS lies `snr_db` under `level`, the speech's active level. Short noise repeats."""
    starts = len(noise) - len(speech) + 1 if len(noise) >= len(speech) else len(noise)
    start = rng.integers(starts)
    excerpt = noise.take(np.arange(start, start + len(speech)), mode="wrap")
    gain = level / max(rms(excerpt), 1e-12) / 10 ** (snr_db / 20)
    return (speech + excerpt * gain).astype(np.float32)


def telephone_band(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Filter with a band-pass of 300 to 3400 Hz."""
    return sosfilt(_band_pass(sample_rate), samples).astype(np.float32)


@cache
def _band_pass(sample_rate: int) -> np.ndarray:
    return butter(4, [300, 3400], "bandpass", fs=sample_rate, output="sos")


def coloured_noise(length: int, exponent: float, rng: np.random.Generator) -> np.ndarray:
    """Power falls as 1 / f ** `exponent`: 0 is white, 1 pink, 2 brown. Its RMS is one."""
    size = 1 << max(length, 2).bit_length()
    gains = np.maximum(np.fft.rfftfreq(size), 0.005) ** (-exponent / 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * gains)[:length]
    return (noise / rms(noise)).astype(np.float32)


def babble(clips: Sequence[np.ndarray], length: int, talkers: int, rng: np.random.Generator) -> np.ndarray:
    """Several talkers at once. The clips are played backwards, so that no word of the vocabulary is in the noise."""
    mixture = np.zeros(length, np.float32)
    for _ in range(talkers):
        position = 0
        while position < length:
            backwards = clips[int(rng.integers(len(clips)))][::-1]
            clip = backwards[: length - position]
            mixture[position : position + len(clip)] += clip / max(rms(clip), 1e-12)
            position += max(1, len(clip))
    return mixture


def noise_files(folders: Sequence[Path]) -> list[Path]:
    """List the recordings in the folders. Each is looked for here, and then in the data folder."""
    files = []
    for folder in folders:
        found = folder if folder.exists() else data_folder() / folder
        recordings = audio_files(found) if found.exists() else []
        if not recordings and folder not in _OPTIONAL:
            raise DsrError(f"noise: no recordings in {folder}, here or in {data_folder()}; correct the folder's name")
        if not recordings:
            log.warning("noise: %s is not here or in %s; training goes on without it", folder, data_folder())
        files += recordings
    return files


@lru_cache(maxsize=1)
def recorded_noises(folders: tuple[Path, ...], sample_rate: int) -> list[np.ndarray]:
    """Pieces (sample,) of the recordings, so that a long one is drawn more often. None is all zeros."""
    pieces = []
    for path in noise_files(folders):
        samples = read_audio(path, sample_rate, channel="mix")
        pieces += np.array_split(samples, 1 + len(samples) // (_PIECE_SECONDS * sample_rate))
    return [piece for piece in pieces if piece.any()]
