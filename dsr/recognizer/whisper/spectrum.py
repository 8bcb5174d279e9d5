"""Whisper's input: 80 log-mel bands every 10 ms, at 16 kHz."""

import math
from functools import cache
from typing import Final

import torch
from torch import Tensor
from torchaudio.functional import melscale_fbanks

SAMPLE_RATE: Final = 16_000
BANDS = 80
FRAME_MS = 10
WINDOW = 400  # samples
HOP = 160
MOST_FRAMES = 3000
"""Whisper reads 30 s at a time."""
UNITS_A_NAT = 1 / (4 * math.log(10))
"""Its values are a quarter of the log10 power, plus one."""
SPEECH_LEVEL = 0.05
"""The RMS of the speech that the feature decoder rebuilds."""
SILENCE = -0.75
"""The floor of its spectra. As in Whisper's own, it lies some 80 dB under the peaks."""


def log_mel(samples: Tensor) -> Tensor:
    """(batch, sample) to (batch, frame, band), in Whisper's units and without a floor. Nothing is padded."""
    window = torch.hann_window(WINDOW, device=samples.device)
    spectrum = torch.fft.rfft(samples.unfold(1, WINDOW, HOP) * window)
    power = spectrum.real.square() + spectrum.imag.square()
    return ((power @ _filters().to(samples.device)).clamp(min=1e-10).log10() + 4) / 4


@cache
def _filters() -> Tensor:
    return melscale_fbanks(WINDOW // 2 + 1, 0, SAMPLE_RATE / 2, BANDS, SAMPLE_RATE, "slaney", "slaney")
