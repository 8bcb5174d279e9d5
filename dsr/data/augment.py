"""More training speech from the same recordings: other speeds, levels, microphones and noise."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from scipy.signal import firwin2, oaconvolve

from dsr.data.audio import resample
from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.data.noise import active_level, add_noise, coloured_noise
from dsr.options import Settings

_FILTER_TAPS = 33


class Augmentation(Settings):
    copies: PositiveInt = 1
    speeds: Annotated[tuple[Annotated[float, Field(ge=0.5, le=2)], ...], Field(min_length=1)] = (1.0,)
    gain_db: NonNegativeFloat = 0.0
    equaliser_db: NonNegativeFloat = 0.0
    noise_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    noise_snr_db: tuple[float, float] = (10.0, 30.0)

    def training_set(self, corpus: Corpus, seed: int) -> list[Utterance]:
        """The untouched training set, then the copies. Each is shuffled, so that any beginning is a fair sample."""
        utterances: list[Utterance] = []
        for copy in range(self.copies):
            drawn = corpus.redraw(copy) if copy and corpus.redraw else corpus.train
            shuffled = [drawn[index] for index in seeded("order", seed, copy).permutation(len(drawn))]
            utterances += [self._perturbed(utterance, copy, seed) if copy else utterance for utterance in shuffled]
        return utterances

    def _perturbed(self, utterance: Utterance, copy: int, seed: int) -> Utterance:
        def read(sample_rate: int) -> np.ndarray:
            rng = seeded("augment", seed, copy, utterance.id)
            samples = resample(utterance.read(sample_rate), round(100 * rng.choice(self.speeds)), 100)
            if len(samples) < _FILTER_TAPS:
                return samples
            if rng.random() < self.noise_share:
                noise = coloured_noise(len(samples), rng.uniform(-1, 2), rng)
                samples = add_noise(
                    samples, noise, rng.uniform(*self.noise_snr_db), active_level(samples, sample_rate), rng
                )
            if self.equaliser_db:
                samples = oaconvolve(samples, _random_filter(self.equaliser_db, rng), mode="same")
            return (samples * 10 ** (rng.uniform(-self.gain_db, self.gain_db) / 20)).astype(np.float32)

        return replace(utterance, id=f"{utterance.id}-copy{copy}", read=read)


def _random_filter(deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth frequency response: a few cosines of random height, the quicker ones lower."""
    frequencies, orders = np.linspace(0, 1, 17), np.arange(1, 5)
    gains_db = np.cos(np.pi * np.outer(frequencies, orders)) @ (rng.normal(0, deviation_db, len(orders)) / orders)
    return firwin2(_FILTER_TAPS, frequencies, 10 ** (gains_db / 20), window=None)
