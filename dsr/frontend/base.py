"""The interface of a front end: overlapping windows of samples in, static features out."""

import numpy as np
import torch
from torch import Tensor

from dsr.stage import CausalStage

FULL_SCALE = 32768.0  # the standards' formulas take int16 sample values
_NOISE_PRIME = 101
_NOISE_SPAN = 32  # in int16 steps: about 70 dB under full scale


class Frontend(CausalStage):
    """Maps windows (batch, frame, sample) of 25 ms, one every 10 ms, to (batch, frame, feature)."""

    frame_ms = 10
    cepstral = True
    hamming: Tensor
    modelled: list[int]
    """The features that go on to networks and Gaussians."""

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.window = sample_rate // 40
        self.hop = sample_rate // 100
        self.fft_size = 1 << self.window.bit_length()
        self.add_tables(hamming=np.hamming(self.window))

    @property
    def level(self) -> list[int]:
        """Which of the modelled features a gain shifts, all by the same amount."""
        return [len(self.modelled) - 1]

    @property
    def band_sizes(self) -> list[int]:
        """How many of the modelled features, in turn, come from each frequency band."""
        return [len(self.modelled)]

    @property
    def names(self) -> tuple[str, ...]:
        """For the contract of a client that sends these features."""
        return tuple(f"{self.kind}@{self.sample_rate}.{index + 1}" for index in range(self.outputs))

    def cepstra(self, features: Tensor) -> Tensor:
        """(frame, feature) to what the bootstrap's diagonal Gaussians can model."""
        return features[:, self.modelled]

    def add_tables(self, **tables: np.ndarray) -> None:
        """Constants that follow the module to its device, and are not stored with it."""
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.float32), persistent=False)

    def windows(self, samples: Tensor) -> Tensor:
        """(batch, sample) in [-1, 1] to the whole windows in it, (batch, frame, sample). Nothing is padded."""
        if samples.shape[1] < self.window:
            return samples.new_zeros(len(samples), 0, self.window)
        return samples.unfold(1, self.window, self.hop)

    def power_spectrum(self, windows: Tensor) -> Tensor:
        """(batch, frame, sample) to (batch, frame, bin), under a Hamming window."""
        if torch.onnx.is_in_onnx_export():  # few runtimes have an FFT, and a product is as fast at this size
            angles = np.outer(np.arange(self.window), np.fft.rfftfreq(self.fft_size)) * 2 * np.pi
            basis = torch.tensor(np.hstack([np.cos(angles), np.sin(angles)]), dtype=torch.float32)
            real, imaginary = ((windows * self.hamming) @ basis).square().chunk(2, dim=2)
            return real + imaginary
        spectrum = torch.fft.rfft(windows * self.hamming, self.fft_size)
        return spectrum.real.square() + spectrum.imag.square()


def fill_silence(windows: Tensor) -> Tensor:
    """Put faint noise in the windows (..., sample) that are all zeros.

    No microphone gives digital silence, so no network has heard it, and its log energy would swamp a running mean.
    """
    # Quadratic residues have a flat spectrum, and are exactly repeatable.
    phases = np.arange(int(windows.shape[-1])) ** 2 % _NOISE_PRIME
    noise = windows.new_tensor((phases / _NOISE_PRIME - 0.5) * _NOISE_SPAN / FULL_SCALE)
    return torch.where(windows.abs().amax(dim=-1, keepdim=True) > 0, windows, noise)


def floored_log(values: Tensor) -> Tensor:
    return values.log().clamp(min=-50.0)
