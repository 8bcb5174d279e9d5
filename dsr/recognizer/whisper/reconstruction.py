"""From received symbols, with gaps, to Whisper's spectra and voice activity. The feature decoder runs in numpy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsr.recognizer.whisper.segments import runs
from dsr.recognizer.whisper.spectrum import BANDS, SILENCE, UPSAMPLING
from dsr.storage import StageSpec
from dsr.storage.int8_weights import dequantise_weights
from dsr.wire.base import LOST
from dsr.wire.latent_payload import signed

Rebuild = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A feature decoder, as `NumpyFeatureDecoder` is one."""

OUTPUT_SCALE = 0.25
_LONGEST_CONCEALED = 12  # frames; whatever filled a longer gap would be invention


class Reconstruction(NamedTuple):
    spectra: np.ndarray  # (frame, UPSAMPLING, band)
    activity: np.ndarray  # (frame,) the probability of speech


def reconstruct(decoder: Rebuild, symbols: np.ndarray) -> Reconstruction:
    """Rebuild the speech of `symbols` (frame, field), in which frames may be `LOST`."""
    arrived = symbols[:, 0] != LOST
    active = np.flatnonzero(arrived & symbols[:, 1:].any(axis=1))
    if not len(active):
        return Reconstruction(np.full((len(symbols), UPSAMPLING, BANDS), SILENCE, np.float32), np.zeros(len(symbols)))
    # Pauses and gaps state no level, so they take that of the next active frame.
    nearest = active[np.searchsorted(active, np.arange(len(symbols))).clip(max=len(active) - 1)]
    spectra, speech = decoder(signed(symbols[:, 1:]).astype(np.float32), symbols[nearest, 0], arrived)
    spectra = spectra.reshape(-1, UPSAMPLING, BANDS)
    activity = (1 + np.tanh(speech / 2)) / 2
    for gap in runs(~arrived, _LONGEST_CONCEALED + 1):
        spectra[gap] = SILENCE
        activity[gap] = 0
    return Reconstruction(spectra, activity)


class NumpyFeatureDecoder:
    """The forward pass of `feature_decoder.FeatureDecoder` on one stream. Its sizes are those of the stored weights."""

    def __init__(self, spec: StageSpec) -> None:
        self._weights = dequantise_weights(spec).weights
        self._levels = int(str(spec.options["levels"]))

    @property
    def weight_count(self) -> int:
        return sum(array.size for array in self._weights.values())

    def __call__(self, quantised: np.ndarray, level: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rebuild spectra (UPSAMPLING * frame, band), and give the logit of speech (frame,).

        Args:
            quantised: The latents, (frame, latent).
            level: Each frame's rate level.
            arrived: Whether each frame arrived.
        """
        present = arrived[:, None].astype(np.float32)
        inputs = np.hstack([quantised * np.exp(self._by_level("log_steps", level)) * present, 1 - present])
        spliced = np.hstack(_neighbours(inputs, self._weights["input.weight"].shape[1] // inputs.shape[1]))
        hidden = self._blocks("coarse", self._linear("input", spliced) + self._by_level("level_embedding", level))
        fine = self._blocks("fine", self._linear("upsample", hidden).reshape(2 * len(hidden), -1))
        spectra = self._linear("output", fine).reshape(len(hidden), -1) + self._linear("shortcut", spliced)
        speech = self._linear("speech", self._blocks("detector", hidden))[:, 0]
        return OUTPUT_SCALE * spectra.reshape(-1, BANDS), speech

    def _blocks(self, stack: str, hidden: np.ndarray) -> np.ndarray:
        number = 0
        while f"{stack}.{number}.norm.weight" in self._weights:
            name = f"{stack}.{number}"
            block = self._convolution if f"{name}.taps" in self._weights else self._attention
            hidden = hidden + block(name, self._norm(f"{name}.norm", hidden))
            number += 1
        return hidden

    def _convolution(self, name: str, hidden: np.ndarray) -> np.ndarray:
        taps = self._weights[f"{name}.taps"]
        mixed = np.einsum("tfc,tc->fc", _neighbours(hidden, len(taps)), taps)
        return self._linear(f"{name}.shrink", _gelu(self._linear(f"{name}.expand", mixed)))

    def _attention(self, name: str, hidden: np.ndarray) -> np.ndarray:
        bias = self._weights[f"{name}.distance_bias"]
        reach = bias.shape[1] // 2
        projected = self._linear(f"{name}.project", hidden).reshape(len(hidden), 3, len(bias), -1)
        query, key, value = projected.transpose(1, 2, 0, 3)
        times = np.arange(len(hidden))
        mixed = []
        for first in range(0, len(hidden), 2 * reach):  # in blocks, so that the cost is linear in the length
            own, seen = slice(first, first + 2 * reach), slice(max(0, first - reach), first + 3 * reach)
            distances = times[seen] - times[own, None]
            scores = query[:, own] @ key[:, seen].transpose(0, 2, 1) / query.shape[2] ** 0.5
            scores += bias[:, distances.clip(-reach, reach) + reach]
            scores[:, abs(distances) > reach] = -np.inf
            shares = np.exp(scores - scores.max(axis=2, keepdims=True))
            mixed.append(shares @ value[:, seen] / shares.sum(axis=2, keepdims=True))
        return self._linear(f"{name}.merge", np.concatenate(mixed, axis=1).transpose(1, 0, 2).reshape(len(hidden), -1))

    def _linear(self, name: str, hidden: np.ndarray) -> np.ndarray:
        return hidden @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _norm(self, name: str, hidden: np.ndarray) -> np.ndarray:
        standard = (hidden - hidden.mean(axis=1, keepdims=True)) / np.sqrt(hidden.var(axis=1, keepdims=True) + 1e-5)
        return standard * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]

    def _by_level(self, name: str, level: np.ndarray) -> np.ndarray:
        knots = self._weights[f"{name}.knots"]
        distances = abs(level[:, None] / max(1, self._levels - 1) * (len(knots) - 1) - np.arange(len(knots)))
        return (1 - distances).clip(min=0).astype(np.float32) @ knots


def _gelu(values: np.ndarray) -> np.ndarray:
    """The usual approximation, as numpy has no error function. It is off by 0.0005 at most."""
    return 0.5 * values * (1 + np.tanh(values * (0.7978846 + 0.0356774 * values * values)))


def _neighbours(frames: np.ndarray, taps: int) -> list[np.ndarray]:
    """(frame, value) shifted in time, once for each tap. Zeros lie beyond the ends."""
    padded = np.pad(frames, ((taps // 2, taps // 2), (0, 0)))
    return [padded[tap : tap + len(frames)] for tap in range(taps)]
