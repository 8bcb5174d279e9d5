"""A server's Whisper on plain audio: the baseline that the link is measured against."""

import numpy as np

from dsr.recognizer.whisper.server import WhisperServer
from dsr.recognizer.whisper.spectrum import MAX_FRAMES, WINDOW, log_mel_spectra

_RANGE = 2.0  # 80 dB under the highest value lies Whisper's floor


def transcribe_uncoded(server: WhisperServer, samples: np.ndarray) -> str:
    """Transcribe samples at 16 kHz, with Whisper's own features and window. Over 30 s are cut into equal parts."""
    spectra = log_mel_spectra(np.pad(samples, WINDOW // 2, "reflect"), server.transcriber.bands)
    words = []
    for part in np.array_split(spectra, 1 + (len(spectra) - 1) // MAX_FRAMES):
        words += server.transcriber.transcribe(part, server.model.decoding, floor=float(part.max()) - _RANGE).words
    return " ".join(word.text for word in words)
