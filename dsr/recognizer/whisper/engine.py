"""What the transcriber needs of a library that runs Whisper."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

CONTEXT_TOKENS = 448
FRAMES_A_POSITION = 2


class Hypothesis(NamedTuple):
    tokens: list[int]
    """Text alone, without the end."""
    log_probabilities: np.ndarray  # (token,)
    starts: np.ndarray  # (token + 1,) the frame at which each token begins, and the last ends
    is_complete: bool
    """False if the search was stopped at its limit."""
    no_speech_probability: float


class Encoded(Protocol):
    """Up to 30 s of spectra that have been through the encoder."""

    def language_probabilities(self, frames: slice) -> np.ndarray:
        """The probability of each of the vocabulary's languages, for that part of the spectra."""

    def search(self, prompt: Sequence[int], start: Sequence[int], max_new_tokens: int, beam: int) -> Hypothesis:
        """Find the text that follows `prompt`, `start` (from the start of the transcript on) and "no timestamps"."""


class Engine(Protocol):
    """One loaded Whisper. Several threads may use it."""

    def encode(self, spectra: np.ndarray, floor: float) -> Encoded:
        """Run the encoder on `spectra` (frame, band), which are padded with the value `floor`."""
