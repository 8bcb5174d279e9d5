"""More training speech from the same recordings: other speeds, levels, microphones and noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from scipy.signal import firwin2

from dsr.data.audio import resample
from dsr.data.augment.noise import active_level, add_noise, babble, coloured_noise
from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.options import Settings

Share = Annotated[float, Field(ge=0, le=1)]

_FILTER_TAPS = 33
_NOISES = 12
_NOISE_SECONDS = 15
_NOISE_SHAPE_DB = 8.0
_BABBLE_CLIPS = 10
_SWELLS_A_SECOND = (0.5, 15.0)


class Augmentation(Settings):
    copies: PositiveInt = 1
    speeds: Annotated[tuple[Annotated[float, Field(ge=0.5, le=2)], ...], Field(min_length=1)] = (1.0,)
    gain_db: NonNegativeFloat = 0.0
    equaliser_db: NonNegativeFloat = 0.0
    noise_share: Share = 0.0
    noise_snr_db: tuple[float, float] = (10.0, 30.0)
    babble_share: Share = 0.0

    def training_set(self, corpus: Corpus, seed: int) -> list[Utterance]:
        return [utterance for number in range(self.copies) for utterance in self.draw(corpus, number, seed)]

    def draw(self, corpus: Corpus, number: int, seed: int) -> list[Utterance]:
        """The training set, untouched in draw 0. It is shuffled, so that any beginning is a fair sample."""
        drawn = corpus.redraw(number) if number and corpus.redraw else corpus.train
        shuffled = [drawn[index] for index in seeded("order", seed, number).permutation(len(drawn))]

        @cache
        def noise(kind: int, sample_rate: int) -> np.ndarray:
            rng, length = seeded("noise", seed, number, kind), _NOISE_SECONDS * sample_rate
            if kind >= self.babble_share * _NOISES:
                return coloured_noise(length, rng.uniform(-1, 2), rng)
            clips = [drawn[index].read(sample_rate) for index in rng.integers(len(drawn), size=_BABBLE_CLIPS)]
            return babble(clips, length, int(rng.integers(2, 9)), rng)

        return [self._perturbed(utterance, number, seed, noise) if number else utterance for utterance in shuffled]

    def _perturbed(
        self, utterance: Utterance, number: int, seed: int, noise: Callable[[int, int], np.ndarray]
    ) -> Utterance:
        def read(sample_rate: int) -> np.ndarray:
            rng = seeded("augment", seed, number, utterance.id)
            samples = resample(utterance.read(sample_rate), round(100 * rng.choice(self.speeds)), 100)
            if len(samples) < _FILTER_TAPS:
                return samples
            if rng.random() < self.noise_share:
                added = _reshaped(noise(int(rng.integers(_NOISES)), sample_rate), len(samples), sample_rate, rng)
                level = active_level(samples, sample_rate)
                samples = add_noise(samples, added, rng.uniform(*self.noise_snr_db), level, rng)
            if self.equaliser_db:
                samples = np.convolve(samples, _random_filter(self.equaliser_db, rng), mode="same")
            return (samples * 10 ** (rng.uniform(-self.gain_db, self.gain_db) / 20)).astype(np.float32)

        return replace(utterance, id=f"{utterance.id}-copy{number}", read=read)


def _reshaped(noise: np.ndarray, length: int, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """An excerpt with a spectrum of its own, which swells and fades."""
    excerpt = np.resize(np.roll(noise, -rng.integers(len(noise))), length)
    knots = 2 + int(length / sample_rate * np.exp(rng.uniform(*np.log(_SWELLS_A_SECOND))))
    gains = 10 ** (rng.normal(0, rng.uniform(0, _NOISE_SHAPE_DB), knots) / 20)
    envelope = np.interp(np.linspace(0, knots - 1, length), np.arange(knots), gains)
    return np.convolve(excerpt, _random_filter(_NOISE_SHAPE_DB, rng), mode="same") * envelope


def _random_filter(deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth frequency response: a few cosines of random height, the quicker ones lower."""
    frequencies, orders = np.linspace(0, 1, 17), np.arange(1, 5)
    gains_db = np.cos(np.pi * np.outer(frequencies, orders)) @ (rng.normal(0, deviation_db, len(orders)) / orders)
    return firwin2(_FILTER_TAPS, frequencies, 10 ** (gains_db / 20), window=None)
