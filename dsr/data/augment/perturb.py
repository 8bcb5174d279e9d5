"""Waveform augmentation: speed perturbation, additive noise, random equalisation and volume perturbation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from scipy.signal import firwin2

from dsr.data.audio import resample
from dsr.data.augment.noise import active_level, add_noise, babble, coloured_noise
from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.options import Settings

Share = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=0.5, le=2)]
NoiseSource = Callable[[int, int], np.ndarray]
"""Gives the noise with some index at some sample rate."""

_FILTER_TAPS = 33
_NOISES = 12
_NOISE_SECONDS = 15
_NOISE_SHAPE_DB = 8.0
_BABBLE_CLIPS = 10
_SWELLS_A_SECOND = (0.5, 15.0)


class Augmentation(Settings):
    """The `augment` section of the config."""

    copies: PositiveInt = 1
    """The augmentation factor, with the original counted."""
    speeds: Annotated[tuple[Speed, ...], Field(min_length=1)] = (1.0,)
    gain_db: NonNegativeFloat = 0.0
    equaliser_db: NonNegativeFloat = 0.0
    noise_share: Share = 0.0
    noise_snr_db: tuple[float, float] = (10.0, 30.0)
    babble_share: Share = 0.0

    def training_set(self, corpus: Corpus, seed: int) -> list[Utterance]:
        """The original, and then its augmented copies."""
        return [utterance for number in range(self.copies) for utterance in self.augmented_copy(corpus, number, seed)]

    def augmented_copy(self, corpus: Corpus, number: int, seed: int) -> list[Utterance]:
        """The training set, untouched in copy 0. It is shuffled, so that any beginning is a fair sample."""
        utterances = corpus.remix(number) if number and corpus.remix else corpus.train
        shuffled = [utterances[index] for index in seeded("order", seed, number).permutation(len(utterances))]
        if number == 0:
            return shuffled
        noises = cache(partial(self._noise, utterances, seed, number))
        return [
            replace(
                utterance,
                id=f"{utterance.id}-copy{number}",
                read=partial(self._perturbed, utterance, seed, number, noises),
            )
            for utterance in shuffled
        ]

    def _noise(self, speech: Sequence[Utterance], seed: int, number: int, index: int, sample_rate: int) -> np.ndarray:
        """The first of a copy's noises are babble, and the others coloured noise."""
        rng = seeded("noise", seed, number, index)
        length = _NOISE_SECONDS * sample_rate
        if index >= self.babble_share * _NOISES:
            return coloured_noise(length, exponent=rng.uniform(-1, 2), rng=rng)
        clips = [speech[chosen].read(sample_rate) for chosen in rng.integers(len(speech), size=_BABBLE_CLIPS)]
        return babble(clips, length, talkers=int(rng.integers(2, 9)), rng=rng)

    def _perturbed(
        self, utterance: Utterance, seed: int, number: int, noises: NoiseSource, sample_rate: int
    ) -> np.ndarray:
        rng = seeded("augment", seed, number, utterance.id)
        samples = _speed_perturbed(utterance.read(sample_rate), rng.choice(self.speeds))
        if len(samples) < _FILTER_TAPS:
            return samples
        if rng.random() < self.noise_share:
            noise = noises(int(rng.integers(_NOISES)), sample_rate)
            excerpt = _varied_excerpt(noise, len(samples), sample_rate, rng)
            snr_db = rng.uniform(*self.noise_snr_db)
            samples = add_noise(samples, excerpt, snr_db, active_level(samples, sample_rate), rng)
        if self.equaliser_db:
            samples = np.convolve(samples, _random_equaliser(self.equaliser_db, rng), mode="same")
        gain_db = rng.uniform(-self.gain_db, self.gain_db)
        return (samples * 10 ** (gain_db / 20)).astype(np.float32)


def _speed_perturbed(samples: np.ndarray, speed: float) -> np.ndarray:
    """Tempo and pitch change together, in steps of 1%."""
    return resample(samples, round(100 * speed), 100)


def _varied_excerpt(noise: np.ndarray, length: int, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """An excerpt with a spectrum of its own, which swells and fades."""
    excerpt = np.resize(np.roll(noise, -rng.integers(len(noise))), length)
    swells_a_second = np.exp(rng.uniform(*np.log(_SWELLS_A_SECOND)))
    knots = 2 + int(length / sample_rate * swells_a_second)
    deviation_db = rng.uniform(0, _NOISE_SHAPE_DB)
    gains = 10 ** (rng.normal(0, deviation_db, knots) / 20)
    envelope = np.interp(np.linspace(0, knots - 1, length), np.arange(knots), gains)
    return np.convolve(excerpt, _random_equaliser(_NOISE_SHAPE_DB, rng), mode="same") * envelope


def _random_equaliser(deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """The taps of a filter with a smooth response: a few cosines of random height, the quicker ones lower."""
    frequencies = np.linspace(0, 1, 17)
    orders = np.arange(1, 5)
    heights_db = rng.normal(0, deviation_db, len(orders)) / orders
    gains_db = np.cos(np.pi * np.outer(frequencies, orders)) @ heights_db
    return firwin2(_FILTER_TAPS, frequencies, 10 ** (gains_db / 20), window=None)
