"""A server's Whisper on plain audio: the baseline that the link is measured against."""

import numpy as np
import torch

from dsr.recognizer.whisper.server import WhisperServer
from dsr.recognizer.whisper.spectrum import MOST_FRAMES, WINDOW, log_mel

_RANGE = 2.0  # 80 dB under the highest value lies Whisper's floor


def transcribe_uncoded(server: WhisperServer, samples: np.ndarray) -> str:
    """From samples at 16 kHz, with Whisper's own features. A recording of over 30 s is cut into equal parts."""
    options = server.model.decoding
    spectra = log_mel(torch.from_numpy(np.pad(samples, WINDOW // 2, "reflect"))[None])[0].numpy()
    words = []
    for part in np.array_split(spectra, 1 + (len(spectra) - 1) // MOST_FRAMES):
        heard = server.transcriber.transcribe(part, float(part.max()) - _RANGE, options.language, options.prompt)
        words += [word.text for word in heard.words]
    return " ".join(words)
