"""MFCCs behind the two-stage mel-warped Wiener filter of ETSI ES 202 050. docs/methods.md says what differs.

Tensors here are one frame: (batch, bin) for spectra, and (batch, 1) for the rest. Spectra are magnitudes in int16
units, on half the FFT's bins, unless their name says power. `frame` counts from 1.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.frontend.mfcc import Mfcc, Spectra
from dsr.stage import State, register

_BANDS = 25
_LEAST_NOISE = math.exp(-10)
_LEAST_SNR = 10 ** (-22 / 20)  # a ratio of magnitudes
_SPEECH_MEMORY = 0.98
_START_FRAMES = 10  # in which every frame is taken for background
_NOISE_FRAMES = 100  # the first stage's memory
_HANGOVER_FRAMES = 15


class _Detector(NamedTuple):
    """The first stage's voice activity detector. Its unit of energy is 3/16 dB."""

    background: Tensor
    speech_frames: Tensor
    hangover: Tensor

    def heard(self, energy: Tensor, frame: Tensor) -> tuple["_Detector", Tensor]:
        """The next state, and whether the frame is speech."""
        starting = frame < _START_FRAMES
        excess = energy - self.background
        rate = torch.where(starting, 1 / frame, 0.01 + 0.02 * (excess < 0))
        background = torch.where(starting | (excess < 20), self.background + rate * excess, self.background)
        background = background.clamp(min=80)

        loud = (frame > 4) & (energy - background > 15)
        burst_ended = ~loud & (self.speech_frames > 4)
        hangover = self.hangover.masked_fill(burst_ended, _HANGOVER_FRAMES)
        is_speech = loud | (hangover > 0)
        hangover = torch.where(loud, hangover, (hangover - 1).clamp(min=0))
        return _Detector(background, (self.speech_frames + 1) * loud, hangover), is_speech


class _Stage(NamedTuple):
    last_power: Tensor
    noise: Tensor
    speech: Tensor

    def filtered(self, power: Tensor, mean: Tensor, noise: Tensor) -> tuple["_Stage", Tensor]:
        """The next state and the gains, by a decision-directed estimate of the speech that is then refined once."""
        noise = noise.clamp(min=_LEAST_NOISE)
        speech = _SPEECH_MEMORY * self.speech + (1 - _SPEECH_MEMORY) * (mean - noise).clamp(min=0)
        refined_snr = (speech / (speech + noise) * mean / noise).clamp(min=_LEAST_SNR)
        gains = refined_snr / (1 + refined_snr)
        return _Stage(power, noise, gains * power.sqrt()), gains

    def mean_with(self, power: Tensor) -> Tensor:
        return ((power + self.last_power) / 2).sqrt()


class _Factorisation(NamedTuple):
    """How much of the second stage's filter is used: most of it on noise alone, and little on speech."""

    strength: Tensor
    low_snr: Tensor
    last_speech: Tensor
    earlier_speech: Tensor

    def heard(self, speech: Tensor, noise: Tensor, frame: Tensor) -> "_Factorisation":
        """`speech` and `noise` are summed over the bins."""
        ratio = (speech / noise) * (self.last_speech / noise) * (self.earlier_speech / noise)
        snr = (20 / 3 / math.log(10) * ratio.clamp(min=1e-4).log()).masked_fill(ratio <= 1e-4, -100 / 3)
        starting = frame < _START_FRAMES
        excess = snr - self.low_snr
        rate = torch.where(starting, 1 / frame, 0.01 + 0.04 * (excess < 0))
        low_snr = torch.where(starting | (excess < 10), self.low_snr + rate * excess, self.low_snr)
        change = torch.where(snr < low_snr + 3.5, self.strength + 0.15, self.strength - 0.3)
        strength = torch.where(speech > 100, change.clamp(0.1, 0.8), self.strength)
        return _Factorisation(strength, low_snr, speech, self.last_speech)


@register("wiener_mfcc")
class WienerMfcc(Mfcc):
    """The features of `Mfcc`, from a spectrum whose noise is reduced twice. A stream's start counts as noise."""

    halving: Tensor  # (FFT bin, bin)
    smoothing: Tensor  # (bin, FFT bin)

    def __init__(self, sample_rate: Literal[8000] = 8000) -> None:
        super().__init__(sample_rate)
        fft_bins = self.fft_size // 2 + 1
        halving = np.eye(fft_bins // 2 + 1)[np.arange(fft_bins) // 2]
        self.add_tables(halving=halving / halving.sum(axis=0), smoothing=_mel_smoothing(fft_bins, sample_rate))

    def initial_state(self, first: Tensor) -> State:
        """That of `Mfcc`, the count of frames, the detector, both stages and the factorisation."""
        zero = first.new_zeros(len(first), 1)
        spectrum = first.new_zeros(len(first), self.halving.shape[1])
        stage = _Stage(spectrum, spectrum, spectrum)
        factorisation = _Factorisation(zero + 0.8, zero, zero, zero)
        return *super().initial_state(first), zero, *_Detector(zero, zero, zero), *stage, *stage, *factorisation

    def step(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        spectra, mfcc_state = self.spectra(frames, state[:2])
        power = self.power_spectrum(spectra.windows)
        newest_energy = spectra.windows[:, :, -self.hop :].square().sum(dim=2, keepdim=True)
        energies = 0.5 + 16 / math.log(2) * (1 + newest_energy / 64).log()
        state = state[2:]
        frame_gains = []
        for frame_power, energy in zip(power.unbind(1), energies.unbind(1), strict=True):
            gains, state = self._gains(frame_power, energy, state)
            frame_gains.append(gains)
        gains = torch.stack(frame_gains, dim=1)
        kept_share = ((power * gains.square()).sum(dim=2, keepdim=True) + 1) / (power.sum(dim=2, keepdim=True) + 1)
        denoised = Spectra(spectra.windows, spectra.magnitudes * gains, spectra.log_energy + kept_share.log())
        return self.features(denoised), (*mfcc_state, *state)

    def _gains(self, fft_power: Tensor, energy: Tensor, state: State) -> tuple[Tensor, State]:
        """Both stages' gains together, (batch, FFT bin)."""
        frame = (state[0] + 1).clamp(max=_NOISE_FRAMES)
        detector, is_speech = _Detector(*state[1:4]).heard(energy, frame)

        first = _Stage(*state[4:7])
        power = fft_power @ self.halving
        mean = first.mean_with(power)
        noise = torch.where(is_speech, first.noise, first.noise + (mean - first.noise) / frame)
        first, first_gains = first.filtered(power, mean, noise)
        first_gains = first_gains @ self.smoothing

        second = _Stage(*state[7:10])
        power = (fft_power * first_gains.square()) @ self.halving
        mean = second.mean_with(power)
        second, second_gains = second.filtered(power, mean, _tracked_noise(second.noise, mean, frame))
        speech_sum = first.speech.sum(dim=1, keepdim=True)
        factorisation = _Factorisation(*state[10:]).heard(speech_sum, second.noise.sum(dim=1, keepdim=True), frame)
        second_gains = 1 + factorisation.strength * (second_gains @ self.smoothing - 1)
        return first_gains * second_gains, (frame, *detector, *first, *second, *factorisation)


def _tracked_noise(noise: Tensor, mean: Tensor, frame: Tensor) -> Tensor:
    """The second stage's noise needs no detector: it falls quickly, and rises most for what is just above it."""
    noise_power = noise.clamp(min=_LEAST_NOISE).square()
    power = mean.square()
    averaged = noise_power + (power - noise_power) / frame
    change = 0.9 + 0.1 * power / (power + noise_power) * (1 + 1 / (1 + 0.1 * power / noise_power))
    return torch.where(frame <= _START_FRAMES, averaged, noise_power * change).sqrt()


def _mel_smoothing(fft_bins: int, sample_rate: int) -> np.ndarray:
    """From gains on the bins to their means in mel bands, and from those by interpolation to the FFT's bins."""
    centres_hz = 700 * ((1 + sample_rate / 2 / 700) ** np.linspace(0, 1, _BANDS) - 1)

    def triangles(bins: int) -> np.ndarray:
        hertz = np.linspace(0, sample_rate / 2, bins)
        return np.stack([np.interp(hertz, centres_hz, peak) for peak in np.eye(_BANDS)], axis=1)

    analysis = triangles(fft_bins // 2 + 1)
    return analysis / analysis.sum(axis=0) @ triangles(fft_bins).T
