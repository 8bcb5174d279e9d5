"""Multi-condition training and test sets, after the design of Aurora-2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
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
_GENERATED_SAMPLES = 60 * RATE
_BABBLE_CLIPS = 200
_TILT = (1, -0.9)  # the other channel of set C

Loader = Callable[[], np.ndarray]
"""Gives a noise's samples (sample,) at `RATE`, so that only the noises in use are read."""

Noises = dict[str, Loader]


@dataclass(frozen=True)
class NoiseBank:
    """Band-passed noises by name. `training` and `known` are disjoint parts of the same recordings."""

    training: Noises
    known: Noises
    unseen: Noises
    files: list[Path]

    @classmethod
    def from_folder(cls, folder: Path) -> "NoiseBank":
        """Load the recordings in the subfolders `known` and `unseen`."""
        known = _recordings(folder / "known")
        unseen = _recordings(folder / "unseen")
        return cls._from_whole(
            known={name: partial(_read_noise, path) for name, path in known.items()},
            unseen={name: partial(_read_noise, path) for name, path in unseen.items()},
            files=[*known.values(), *unseen.values()],
        )

    @classmethod
    def generated_from(cls, speech: Sequence[Utterance]) -> "NoiseBank":
        """Coloured noise, and babble from training speech."""
        clips = speech[:: max(1, len(speech) // _BABBLE_CLIPS)]
        return cls._from_whole(
            known={"babble": partial(_babble, clips, 8), "white": partial(_colour, 0), "brown": partial(_colour, 2)},
            unseen={"chatter": partial(_babble, clips, 4), "pink": partial(_colour, 1), "blue": partial(_colour, -1)},
            files=[],
        )

    @classmethod
    def _from_whole(cls, known: Noises, unseen: Noises, files: list[Path]) -> "NoiseBank":
        return cls(
            training=_excerpts(known, 0, _TRAINING_SHARE),
            known=_excerpts(known, _TRAINING_SHARE, 1),
            unseen=_excerpts(unseen, 0, 1),
            files=files,
        )

    def for_training(self, utterance: Utterance, key: int, snr_db: int | None, band_pass: bool = True) -> Utterance:
        """Add a training noise that `key` picks."""
        names = list(self.training)
        noise = names[seeded("noise", utterance.id, key).integers(len(names))]
        condition = Condition() if snr_db is None else Condition(noise, snr_db)
        return _in_condition(utterance, str(key), condition, self.training, band_pass=band_pass)

    def development_set(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """Return each utterance at each training SNR."""
        return [
            self.for_training(utterance, key, snr_db)
            for utterance in utterances
            for key, snr_db in enumerate(TRAINING_SNRS)
        ]

    def test_sets(self, utterances: Sequence[Utterance]) -> dict[str, list[Utterance]]:
        """Clean speech; A, known noises; B, unseen ones; C, one of each through another channel."""
        noises = self.known | self.unseen
        one_known = "babble" if "babble" in self.known else min(self.known)
        one_unseen = "street" if "street" in self.unseen else min(self.unseen)
        noises_of_set = {"A": list(self.known), "B": list(self.unseen), "C": [one_known, one_unseen]}
        sets = {"clean": [_in_condition(utterance, "clean", Condition(), noises) for utterance in utterances]}
        for name, chosen in noises_of_set.items():
            sets[name] = [
                _in_condition(utterance, name, Condition(noise, snr_db), noises, tilt=name == "C")
                for utterance in utterances
                for noise in chosen
                for snr_db in TEST_SNRS
            ]
        return sets


def _in_condition(
    clean: Utterance, tag: str, condition: Condition, noises: Noises, band_pass: bool = True, tilt: bool = False
) -> Utterance:
    name = f"{clean.id}-{tag}"
    if condition.snr_db is not None:
        name += f"-{condition.noise}-{condition.snr_db}"

    def read(sample_rate: int) -> np.ndarray:
        samples, level = _over_noise_floor(clean, band_pass)
        if condition.snr_db is not None:
            samples = add_noise(samples, noises[condition.noise](), condition.snr_db, level, seeded("mix", name))
        if tilt:
            samples = lfilter(_TILT, [1], samples).astype(np.float32)
        return resample(samples, RATE, sample_rate)

    return replace(clean, id=name, read=read, condition=condition, original=clean.id)


@lru_cache(maxsize=256)
def _over_noise_floor(clean: Utterance, band_pass: bool) -> tuple[np.ndarray, float]:
    """The samples, and their active level."""
    samples = clean.read(RATE)
    rng = seeded("floor", clean.id)
    floor = rng.standard_normal(len(samples))
    if band_pass:
        samples = telephone_band(samples, RATE)
        floor = telephone_band(floor, RATE)
    level = active_level(samples, RATE)
    return add_noise(samples, floor, _FLOOR_DB, level, rng), level


def _recordings(folder: Path) -> dict[str, Path]:
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in (".wav", ".flac")]
    if not paths:
        raise DsrError(f"{folder}: no .wav or .flac files; put noise recordings there")
    return {path.stem: path for path in paths}


def _read_noise(path: Path) -> np.ndarray:
    samples = read_audio(path, RATE, channel="mix")
    if len(samples) < RATE or not samples.any():
        raise DsrError(f"{path}: silent or shorter than a second, so of no use as noise; remove it")
    return samples


def _babble(clips: Sequence[Utterance], talkers: int) -> np.ndarray:
    return babble([clip.read(RATE) for clip in clips], _GENERATED_SAMPLES, talkers, seeded("babble", talkers))


def _colour(exponent: float) -> np.ndarray:
    return coloured_noise(_GENERATED_SAMPLES, exponent, seeded("colour", exponent))


def _excerpts(noises: Noises, start: float, end: float) -> Noises:
    """Each noise between two shares of its length, band-passed, and loaded once."""

    def excerpt(load: Loader) -> np.ndarray:
        samples = telephone_band(load(), RATE)
        return samples[int(start * len(samples)) : int(end * len(samples))]

    return {name: cache(partial(excerpt, load)) for name, load in noises.items()}
