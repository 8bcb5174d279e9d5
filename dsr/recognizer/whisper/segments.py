"""Where to cut speech for Whisper, from the feature decoder's voice activity."""

import numpy as np

from dsr.scoring.transcript import Word

_SHORTEST_SPEECH = 5  # frames; anything shorter is a click
_SURE = 0.9  # noise makes the detector doubt, but seldom makes it sure
_MARGIN = 6  # frames kept on each side of speech
_SMOOTHING = 12


def speech_spans(activity: np.ndarray, pause_frames: int) -> list[slice]:
    """The stretches of speech in probabilities (frame,), split where a pause lasts `pause_frames` or more.

    >>> speech_spans(np.repeat([0, 1, 0, 1, 0, 1.0], [20, 10, 5, 10, 60, 2]), pause_frames=50)
    [slice(14, 51, None)]
    """
    frames = np.flatnonzero(activity > 0.5)
    groups = np.split(frames, np.flatnonzero(np.diff(frames) > pause_frames) + 1)
    return [
        slice(max(0, int(group[0]) - _MARGIN), min(len(activity), int(group[-1]) + 1 + _MARGIN))
        for group in groups
        if (activity[group] > _SURE).sum() >= _SHORTEST_SPEECH
    ]


def best_cut(activity: np.ndarray, loudness: np.ndarray) -> int:
    """The middle of the deepest pause in the later half of the frames. Both arrays are (frame,)."""
    smoothed = np.convolve(activity + loudness, np.hanning(_SMOOTHING), mode="valid")
    half = len(smoothed) // 2
    return half + int(smoothed[half:].argmin()) + _SMOOTHING // 2


def delayed(word: Word, seconds: float) -> Word:
    """A word of a piece that starts so much later."""
    return word._replace(start=round(word.start + seconds, 2), end=round(word.end + seconds, 2))
