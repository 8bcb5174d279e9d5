"""Audible speech from received symbols, so that a person can check a message. It is intelligible, not beautiful."""

import numpy as np

from dsr.recognizer.whisper.reconstruction import Rebuild, reconstruct
from dsr.recognizer.whisper.spectrum import (
    BANDS,
    HANN,
    HOP,
    SAMPLE_RATE,
    SILENCE,
    UNITS_A_NAT,
    UPSAMPLING,
    WINDOW,
    mel_filters,
    short_time_spectra,
)

_FRAME_SAMPLES = UPSAMPLING * HOP
_BLOCK = 750  # frames; both are whole seconds, so that the excitation keeps its phase from block to block
_CONTEXT = 100
_PITCH_HZ = 125
_BREATH = 0.02
_UNMIXING_ROUNDS = 10
_PHASE_ROUNDS = 2  # more make it rougher, and no clearer
_MOMENTUM = 0.49
_PEAK = 0.99


def synthesise(decoder: Rebuild, symbols: np.ndarray) -> np.ndarray:
    """Turn `symbols` (frame, field), in which frames may be `LOST`, into samples at 16 kHz."""
    samples = np.zeros(len(symbols) * _FRAME_SAMPLES, np.float32)
    for first in range(0, len(symbols), _BLOCK):
        start = max(0, first - _CONTEXT)
        spectra = reconstruct(decoder, symbols[start : first + _BLOCK + _CONTEXT]).spectra.reshape(-1, BANDS)
        block = samples[first * _FRAME_SAMPLES : (first + _BLOCK) * _FRAME_SAMPLES]
        block[:] = _waveform(_magnitudes(spectra))[WINDOW // 2 + (first - start) * _FRAME_SAMPLES :][: len(block)]
    return samples * np.float32(_PEAK / abs(samples).max(initial=_PEAK))


def _magnitudes(spectra: np.ndarray) -> np.ndarray:
    """Log-mel spectra (frame, band) to magnitudes (frame, bin), by Richardson-Lucy deconvolution of the filters."""
    filters = mel_filters(BANDS)
    spread = filters.T / filters.sum(axis=1).clip(min=1e-9)
    bands = np.where(spectra > SILENCE, np.exp((spectra - 1) / UNITS_A_NAT), 0)
    power = bands / filters.sum(axis=0) @ spread
    for _ in range(_UNMIXING_ROUNDS):
        power *= bands / (power @ filters).clip(min=1e-12) @ spread
    return np.sqrt(power)


def _waveform(magnitudes: np.ndarray) -> np.ndarray:
    """Find phases by fast Griffin-Lim, from those of a pulse train. From random ones the voice would be a whisper."""
    second = _BREATH * np.random.default_rng(0).standard_normal(SAMPLE_RATE)
    second[:: SAMPLE_RATE // _PITCH_HZ] += 1
    phases = short_time_spectra(np.resize(second, HOP * (len(magnitudes) - 1) + WINDOW))
    last = np.zeros_like(phases)
    for _ in range(_PHASE_ROUNDS):
        consistent = short_time_spectra(_overlap_add(magnitudes, phases))
        phases, last = consistent - _MOMENTUM * last, consistent
    return _overlap_add(magnitudes, phases)


def _overlap_add(magnitudes: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """The samples of spectra (frame, bin) that have the angles of the complex `phases`."""
    frames = np.fft.irfft(magnitudes * phases / abs(phases).clip(min=1e-12)) * HANN
    places = HOP * np.arange(len(frames))[:, None] + np.arange(WINDOW)
    return np.bincount(places.ravel(), frames.ravel()) * HOP / np.square(HANN).sum()
