"""Where to cut speech for Whisper, from the feature decoder's voice activity."""

import numpy as np

from dsr.scoring.transcript import Word

_SHORTEST_SPEECH = 3  # frames; anything shorter is a click
_SURE = 0.85  # noise makes the detector doubt, but seldom makes it sure
_MARGIN = 6  # frames kept on each side of speech
_SMOOTHING = 12
_SPEECH_RANGE = 1.0  # 40 dB, in the units of the spectra
_SHORTEST_PAUSE = 20  # spectra; the closure of a stop is shorter


def speech_spans(activity: np.ndarray, pause_frames: int) -> list[slice]:
    """Find what may be speech in probabilities (frame,), split where a pause lasts `pause_frames` or more.

    >>> speech_spans(np.repeat([0, 1, 0, 1, 0, 1.0], [20, 10, 5, 10, 60, 2]), pause_frames=50)
    [slice(14, 51, None)]
    """
    frames = np.flatnonzero(activity > 0.5)
    groups = np.split(frames, np.flatnonzero(np.diff(frames) > pause_frames) + 1)
    return [
        slice(max(0, int(group[0]) - _MARGIN), min(len(activity), int(group[-1]) + 1 + _MARGIN))
        for group in groups
        if len(group) >= _SHORTEST_SPEECH
    ]


def is_sure(activity: np.ndarray) -> bool:
    """Tell whether the detector is sure of speech in a span's probabilities (frame,)."""
    return bool((activity > _SURE).sum() >= _SHORTEST_SPEECH)


def best_cut(activity: np.ndarray, loudness: np.ndarray) -> int:
    """The middle of the deepest pause in the later half of the frames. Both arrays are (frame,)."""
    smoothed = np.convolve(activity + loudness, np.hanning(_SMOOTHING), mode="valid")
    half = len(smoothed) // 2
    return half + int(smoothed[half:].argmin()) + _SMOOTHING // 2


def pauses(activity: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Mark each 10 ms that lies between words, from `activity` (frame,) and `spectra` (frame, UPSAMPLING, band)."""
    loudness = spectra.max(axis=2).ravel()
    is_quiet = (activity < 0.5).repeat(spectra.shape[1]) | (loudness < loudness.max() - _SPEECH_RANGE)
    is_pause = np.zeros_like(is_quiet)
    for run in runs(is_quiet, _SHORTEST_PAUSE):
        is_pause[run] = True
    return is_pause


def runs(flags: np.ndarray, shortest: int = 1) -> list[slice]:
    """Find the stretches of true values that are at least `shortest` long.

    >>> runs(np.array([1, 0, 1, 1], bool), 2)
    [slice(2, 4, None)]
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [slice(start, stop) for start, stop in edges if stop - start >= shortest]


def shift_word(word: Word, seconds: float) -> Word:
    """Add an offset to a word's times."""
    return word._replace(start=round(word.start + seconds, 2), end=round(word.end + seconds, 2))
