"""Whisper's spectra in torch: the targets of training."""

from functools import cache

import torch
from torch import Tensor
from torchaudio.functional import melscale_fbanks

from dsr.recognizer.whisper.spectrum import BANDS, HOP, SAMPLE_RATE, WINDOW


def log_mel(samples: Tensor) -> Tensor:
    """(batch, sample) to (batch, frame, band), in Whisper's units and without a floor. Nothing is padded."""
    window = torch.hann_window(WINDOW, device=samples.device)
    spectrum = torch.fft.rfft(samples.unfold(1, WINDOW, HOP) * window)
    power = spectrum.real.square() + spectrum.imag.square()
    return ((power @ _filters().to(samples.device)).clamp(min=1e-10).log10() + 4) / 4


@cache
def _filters() -> Tensor:
    return melscale_fbanks(WINDOW // 2 + 1, 0, SAMPLE_RATE / 2, BANDS, SAMPLE_RATE, "slaney", "slaney")
