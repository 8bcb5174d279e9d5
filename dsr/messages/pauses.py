"""The pauses in speech, which are not sent at a message's ends. The rules use integers, so that C can repeat them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr.integers import ceil_div
from dsr.wire.entropy_payload import EntropyPayload
from dsr.wire.payload import FixedPayload, Payload

MARGIN_MS = 240
_SILENCE_CLASSES = ("<sil>", "<sp>")
_QUIET_SHIFT = 10  # 30 dB


class Speech(NamedTuple):
    symbols: np.ndarray
    """(frame, field)"""
    pauses: np.ndarray
    """Whether each frame is a pause, (frame,)."""

    def within(self, span: slice) -> "Speech":
        return Speech(self.symbols[span], self.pauses[span])


def margin_frames(frame_ms: int) -> int:
    return ceil_div(MARGIN_MS, frame_ms)


def coded_pauses(payload: Payload, classes: Sequence[str], symbols: np.ndarray) -> np.ndarray | None:
    """Tell whether each frame of symbols (frame, field) is a pause. None if this codec's symbols do not tell."""
    if hasattr(payload, "is_pause"):
        return payload.is_pause(symbols)
    silent = np.array([name.startswith(_SILENCE_CLASSES) for name in classes])
    return silent[symbols[:, 0]] if _starts_with_top_class(payload) and silent.any() else None


def quiet_frames(samples: np.ndarray, sample_rate: int, frame_ms: int, frames: int) -> np.ndarray:
    """Tell whether each frame's 16-bit samples have under 1/1024 of the loudest frame's energy, (frame,)."""
    squares = np.rint(32768 * samples.clip(-1, 1)).astype(np.int64) ** 2
    edges = (np.arange(frames + 1) * sample_rate * frame_ms // 1000).clip(max=len(samples))
    energies = np.diff(np.concatenate([[0], squares.cumsum()])[edges])
    return energies <= energies.max(initial=0) >> _QUIET_SHIFT


def speech_span(pauses: np.ndarray, frame_ms: int) -> slice:
    """Find the span from a margin before the first frame of speech to a margin after the last, if there is any.

    >>> speech_span(np.array([True] * 5 + [False, True, False] + [True] * 5), frame_ms=120)
    slice(3, 10, None)
    """
    speech = np.flatnonzero(~pauses).tolist()
    if not speech:
        return slice(0, 0)
    margin = margin_frames(frame_ms)
    return slice(max(0, speech[0] - margin), speech[-1] + 1 + margin)


def _starts_with_top_class(payload: Payload) -> bool:
    if isinstance(payload, EntropyPayload):
        return len(payload.levels) > 0  # without levels, the leader is an entry of a codebook
    return isinstance(payload, FixedPayload) and payload.ranked
