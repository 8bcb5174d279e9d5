"""Synthetic sounds that are not speech: a radio's beeps, clicks and squelch tails, and instrumental music."""

import numpy as np
from scipy.signal import butter, sosfilt

from dsr.data.augment.noise import rms
from dsr.recognizer.whisper.spectrum import SAMPLE_RATE

_TABLE = 1024  # samples in one period of a waveform
_HARMONICS = 40
_SCALE = (0, 2, 4, 5, 7, 9, 11)  # semitones


def burst(rng: np.random.Generator) -> np.ndarray:
    """Draw a beep, a click or a squelch tail of under a second: samples with an RMS of one."""
    samples = (_beep, _beep, click, _squelch)[rng.integers(4)](rng)
    return (samples / rms(samples)).astype(np.float32)


def music(length: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `length` samples of one to four instruments that share a key and a beat, with an RMS of one."""
    beat = round(SAMPLE_RATE * _log_uniform(0.12, 0.6, rng))
    key = _log_uniform(65, 130, rng)
    total = np.zeros(length)
    for _ in range(rng.choice([1, 1, 2, 3, 4])):
        part = _instrument(length, beat, key * 2 ** rng.integers(3), rng)
        total += part * rng.uniform(0.3, 1) / rms(part)
    if rng.random() < 0.3:
        decay = np.exp(-(np.arange(length) % beat) / (SAMPLE_RATE * rng.uniform(0.01, 0.08)))
        total += _band_noise(length, rng) * decay * rng.uniform(0.5, 3)
    return (total / rms(total)).astype(np.float32)


def _beep(rng: np.random.Generator) -> np.ndarray:
    """One to three tones in turn, each of one or two frequencies, from a sine to nearly a square wave."""
    count = rng.choice([1, 1, 2, 3])
    times = np.arange(round(SAMPLE_RATE * rng.uniform(0.05, 0.7) / count)) / SAMPLE_RATE
    drive = rng.choice([0.01, 0.01, 2, 20])
    gap = round(SAMPLE_RATE * rng.choice([0, 0.05]))
    envelope = np.exp(-times * rng.choice([0, 0, 0, 12]))
    tones = []
    for _ in range(count):
        waves = [np.sin(2 * np.pi * _log_uniform(300, 3200, rng) * times) for _ in range(rng.choice([1, 1, 2]))]
        tones.append(np.pad(np.tanh(drive * np.sum(waves, axis=0)) * envelope, (0, gap)))
    return np.concatenate(tones)


def click(rng: np.random.Generator) -> np.ndarray:
    """Draw up to 60 ms of fading noise, at no particular level."""
    length = round(SAMPLE_RATE * _log_uniform(0.002, 0.06, rng))
    return _band_noise(length, rng) * np.exp(-np.linspace(0, rng.uniform(0, 5), length))


def _squelch(rng: np.random.Generator) -> np.ndarray:
    return _band_noise(round(SAMPLE_RATE * rng.uniform(0.06, 0.4)), rng)


def _band_noise(length: int, rng: np.random.Generator) -> np.ndarray:
    edges = [_log_uniform(30, 600, rng), rng.uniform(1500, 7900)]
    return sosfilt(butter(2, edges, "bandpass", fs=SAMPLE_RATE, output="sos"), rng.standard_normal(length))


def _instrument(length: int, beat: int, key: float, rng: np.random.Generator) -> np.ndarray:
    """A random tune in a random timbre: plucked or held, with or without vibrato, and duller as each note goes on."""
    orders = np.arange(1, _HARMONICS + 1)
    bright = orders ** -rng.uniform(0.3, 2.5) * np.exp(rng.normal(0, rng.uniform(0, 1.2), _HARMONICS))
    bright[1::2] *= rng.choice([1, 1, 1, 0.05])
    dull = bright * np.exp(-rng.choice([0, 0.1, 0.4]) * (orders - 1))
    attack = _log_uniform(0.002, 0.1, rng)
    decay = rng.choice([0, 1]) * _log_uniform(1, 10, rng)
    vibrato = rng.choice([0, 1]) * rng.uniform(0, 0.02)
    held = rng.uniform(0.7, 1.6)  # of the time until the next note
    samples = np.zeros(length)
    position = 0
    degree = int(rng.integers(10))
    while position < length:
        interval = beat * int(rng.choice([1, 1, 1, 2, 4]))
        times = np.arange(min(round(interval * held), length - position)) / SAMPLE_RATE
        hertz = key * 2 ** (degree // 7 + _SCALE[degree % 7] / 12)
        periods = np.cumsum(hertz * (1 + vibrato * np.sin(2 * np.pi * 5.5 * times))) / SAMPLE_RATE
        early, late = (_wave(spectrum * (orders * hertz < SAMPLE_RATE / 2), periods) for spectrum in (bright, dull))
        envelope = np.minimum(1, np.minimum(times / attack, times[::-1] / 0.02)) * np.exp(-decay * times)
        samples[position : position + len(times)] += (late + (early - late) * np.exp(-5 * times)) * envelope
        position += interval
        degree = abs(degree + int(rng.integers(-3, 4))) % 15
    return samples


def _wave(amplitudes: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """A periodic wave with these harmonics, at phases counted in periods."""
    table = np.fft.irfft(1j * np.pad(amplitudes, (1, 0)), _TABLE)
    return np.interp(periods % 1, np.linspace(0, 1, _TABLE + 1), np.append(table, table[0]))


def _log_uniform(lowest: float, highest: float, rng: np.random.Generator) -> float:
    return float(lowest * (highest / lowest) ** rng.random())
