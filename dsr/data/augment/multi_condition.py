"""Noisy versions of clean utterances, after the design of Aurora-2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from dsr.data.audio import read_audio, resample
from dsr.data.augment.noise import active_level, add_noise, babble, coloured_noise, telephone_band
from dsr.data.corpus import Condition, Utterance, seeded
from dsr.errors import DsrError

RATE = 8000
TRAINING_SNRS = (None, 20, 15, 10, 5)
TEST_SNRS = (20, 15, 10, 5, 0)
_TRAINING_SHARE = 0.7
_FLOOR_DB = 45  # keeps digital silence from giving the word boundaries away
_MADE_SECONDS = 60

Noises = dict[str, Callable[[], np.ndarray]]
"""Each noise's name, and the function that loads its band-passed samples once."""


@dataclass(frozen=True)
class NoiseBank:
    """`training` and `known` are disjoint parts of the same recordings."""

    training: Noises
    known: Noises
    unseen: Noises
    files: list[Path]

    @classmethod
    def from_folder(cls, folder: Path) -> "NoiseBank":
        def recordings(part: str) -> dict[str, Path]:
            paths = [path for path in sorted((folder / part).glob("*")) if path.suffix.lower() in (".wav", ".flac")]
            if not paths:
                raise DsrError(f"{folder / part}: no .wav or .flac files; put noise recordings there")
            return {path.stem: path for path in paths}

        def loader(path: Path) -> Callable[[], np.ndarray]:
            def load() -> np.ndarray:
                samples = read_audio(path, RATE)
                if len(samples) < RATE or not samples.any():
                    raise DsrError(f"{path}: silent or shorter than a second, so of no use as noise; remove it")
                return samples

            return load

        known, unseen = recordings("known"), recordings("unseen")
        loaders = [{name: loader(path) for name, path in part.items()} for part in (known, unseen)]
        return cls._split(loaders[0], loaders[1], files=[*known.values(), *unseen.values()])

    @classmethod
    def made_from(cls, speech: Sequence[Utterance]) -> "NoiseBank":
        """Coloured noise, and babble from training speech."""

        def talkers(count: int) -> Callable[[], np.ndarray]:
            clips = speech[:: max(1, len(speech) // 200)]
            return lambda: babble([u.read(RATE) for u in clips], _MADE_SECONDS * RATE, count, seeded("babble", count))

        def colour(exponent: float) -> Callable[[], np.ndarray]:
            return lambda: coloured_noise(_MADE_SECONDS * RATE, exponent, seeded("colour", exponent))

        known = {"babble": talkers(8), "white": colour(0), "brown": colour(2)}
        return cls._split(known, {"chatter": talkers(4), "pink": colour(1), "blue": colour(-1)}, files=[])

    @classmethod
    def _split(cls, known: Noises, unseen: Noises, files: list[Path]) -> "NoiseBank":
        def part(load: Callable[[], np.ndarray], start: float, end: float) -> Callable[[], np.ndarray]:
            def cut() -> np.ndarray:
                samples = telephone_band(load(), RATE)
                return samples[int(start * len(samples)) : int(end * len(samples))]

            return cache(cut)

        return cls(
            training={name: part(load, 0, _TRAINING_SHARE) for name, load in known.items()},
            known={name: part(load, _TRAINING_SHARE, 1) for name, load in known.items()},
            unseen={name: part(load, 0, 1) for name, load in unseen.items()},
            files=files,
        )

    def for_training(self, utterance: Utterance, key: int, snr_db: int | None, band_pass: bool = True) -> Utterance:
        """With a training noise that `key` picks."""
        noise = list(self.training)[seeded("noise", utterance.id, key).integers(len(self.training))]
        condition = Condition() if snr_db is None else Condition(noise, snr_db)
        return noisy(utterance, str(key), condition, self.training, band_pass=band_pass)

    def development_set(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        return [self.for_training(u, key, snr) for u in utterances for key, snr in enumerate(TRAINING_SNRS)]

    def test_sets(self, utterances: Sequence[Utterance]) -> dict[str, list[Utterance]]:
        """Clean speech; A, known noises; B, unseen ones; C, one of each through another channel."""
        noises = self.known | self.unseen
        one_of_each = [
            name if name in part else min(part) for name, part in (("babble", self.known), ("street", self.unseen))
        ]
        sets = {"clean": [noisy(utterance, "clean", Condition(), noises) for utterance in utterances]}
        for name, chosen in {"A": self.known, "B": self.unseen, "C": one_of_each}.items():
            sets[name] = [
                noisy(utterance, name, Condition(noise, snr_db), noises, tilt=name == "C")
                for utterance in utterances
                for noise in chosen
                for snr_db in TEST_SNRS
            ]
        return sets


def noisy(
    clean: Utterance, tag: str, condition: Condition, noises: Noises, band_pass: bool = True, tilt: bool = False
) -> Utterance:
    name = f"{clean.id}-{tag}" + ("" if condition.snr_db is None else f"-{condition.noise}-{condition.snr_db}")

    def read(sample_rate: int) -> np.ndarray:
        samples, level = _prepared(clean, band_pass)
        if condition.snr_db is not None:
            samples = add_noise(samples, noises[condition.noise](), condition.snr_db, level, seeded("mix", name))
        if tilt:
            samples = lfilter([1, -0.9], [1], samples).astype(np.float32)
        return resample(samples, RATE, sample_rate)

    return replace(clean, id=name, read=read, condition=condition, original=clean.id)


@lru_cache(maxsize=256)
def _prepared(clean: Utterance, band_pass: bool) -> tuple[np.ndarray, float]:
    """The samples over their noise floor, and their active level."""
    samples, rng = clean.read(RATE), seeded("floor", clean.id)
    floor = rng.standard_normal(len(samples))
    if band_pass:
        samples, floor = telephone_band(samples, RATE), telephone_band(floor, RATE)
    level = active_level(samples, RATE)
    return add_noise(samples, floor, _FLOOR_DB, level, rng), level
