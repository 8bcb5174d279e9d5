"""The interface of a front end: overlapping windows of samples in, static features out."""

import numpy as np
import torch
from torch import Tensor

from dsr.stage import CausalStage

FULL_SCALE = 32768.0  # the standards' formulas take int16 sample values

_WINDOW_MS = 25
_LOG_FLOOR = -50.0  # as in ES 201 108
_PRE_EMPHASIS = 0.97
_NOISE_PRIME = 101
_NOISE_SPAN = 32  # in int16 steps: about 70 dB under full scale


class Frontend(CausalStage):
    """A feature extractor: windows (batch, frame, sample) of 25 ms, one every 10 ms, to (batch, frame, feature).

    A subclass sets `outputs` and `modelled`, and defines `initial_state` and `step`.
    """

    frame_ms = 10
    cepstral = True
    """Whether the features are decorrelated enough for diagonal Gaussians. If not, `cepstra` makes them so."""
    modelled: list[int]
    """The feature dimensions that go on to networks and Gaussians."""
    hamming: Tensor

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.window = sample_rate * _WINDOW_MS // 1000
        self.hop = sample_rate // 100
        self.fft_size = 2 ** self.window.bit_length()
        self.add_tables(hamming=np.hamming(self.window))

    @property
    def level(self) -> list[int]:
        """The energy dimensions: those of the modelled features that a gain shifts, all by the same amount."""
        return [len(self.modelled) - 1]

    @property
    def band_sizes(self) -> list[int]:
        """How many of the modelled features, in turn, come from each frequency band."""
        return [len(self.modelled)]

    @property
    def names(self) -> tuple[str, ...]:
        """The features' names, for the contract of a client that sends them."""
        return tuple(f"{self.kind}@{self.sample_rate}.{index + 1}" for index in range(self.outputs))

    def cepstra(self, features: Tensor) -> Tensor:
        """What the flat start's diagonal Gaussians model, (frame, feature) to (frame, coefficient)."""
        return features[:, self.modelled]

    def add_tables(self, **tables: np.ndarray) -> None:
        """Register constants that follow the module to its device, and are not stored with it."""
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.float32), persistent=False)

    def forward(self, audio: Tensor) -> Tensor:
        """Compute features (..., frame, feature) of samples (sample,) or (batch, sample), or of their `windows`."""
        if audio.dim() == 1:
            return self.forward(audio[None])[0]
        return super().forward(fill_silence(self.windows(audio)) if audio.dim() == 2 else audio)

    def windows(self, samples: Tensor) -> Tensor:
        """Framing without padding: samples (batch, sample) in [-1, 1] to whole windows (batch, frame, sample)."""
        if samples.shape[1] < self.window:
            return samples.new_zeros(len(samples), 0, self.window)
        return samples.unfold(1, self.window, self.hop)

    def power_spectrum(self, windows: Tensor) -> Tensor:
        """The power spectrum under a Hamming window, (batch, frame, sample) to (batch, frame, bin)."""
        tapered = windows * self.hamming
        if torch.onnx.is_in_onnx_export():  # few runtimes have an FFT, and a product is as fast at this size
            real_power, imaginary_power = (tapered @ self._dft_matrix()).square().chunk(2, dim=2)
            return real_power + imaginary_power
        spectrum = torch.fft.rfft(tapered, self.fft_size)
        return spectrum.real.square() + spectrum.imag.square()

    def _dft_matrix(self) -> Tensor:
        """(sample, 2 * bin): the cosines, and then the sines."""
        angles = np.outer(np.arange(self.window), np.fft.rfftfreq(self.fft_size)) * 2 * np.pi
        return torch.tensor(np.hstack([np.cos(angles), np.sin(angles)]), dtype=torch.float32)


def fill_silence(windows: Tensor) -> Tensor:
    """Dither for digital silence: faint noise in those windows (..., sample) that are all zeros.

    No microphone gives digital silence, so no network has heard it, and its log energy would swamp a running mean.
    """
    # Quadratic residues have a flat spectrum, and are exactly repeatable.
    residues = np.arange(int(windows.shape[-1])) ** 2 % _NOISE_PRIME
    noise = windows.new_tensor((residues / _NOISE_PRIME - 0.5) * _NOISE_SPAN / FULL_SCALE)
    has_sound = windows.abs().amax(dim=-1, keepdim=True) > 0
    return torch.where(has_sound, windows, noise)


def floored_log(values: Tensor) -> Tensor:
    """The natural logarithm, finite at zero."""
    return values.log().clamp(min=_LOG_FLOOR)


def log_energy(windows: Tensor) -> Tensor:
    """Each window's log energy, (batch, frame, sample) to (batch, frame, 1)."""
    return floored_log(windows.square().sum(dim=2, keepdim=True))


def remove_mean(windows: Tensor) -> Tensor:
    """DC removal within each window (batch, frame, sample)."""
    return windows - windows.mean(dim=2, keepdim=True)


def pre_emphasise(windows: Tensor, preceding: Tensor) -> Tensor:
    """Pre-emphasis of windows (batch, frame, sample), given the sample before each, (batch, frame, 1)."""
    return windows - _PRE_EMPHASIS * torch.cat([preceding, windows[:, :, :-1]], dim=2)


def dct_matrix(bands: int, coefficients: list[int]) -> np.ndarray:
    """The DCT-II that turns log bands into those cepstral coefficients, (band, coefficient)."""
    return np.cos(np.pi * np.outer(np.arange(bands) + 0.5, coefficients) / bands)
