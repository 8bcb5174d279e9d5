"""Waveform augmentation: speed perturbation, pauses, rooms, additive noise, microphones and volume perturbation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from scipy.signal import fftconvolve, oaconvolve

from dsr.data.audio import resample
from dsr.data.augment.noise import active_level, add_noise, babble, coloured_noise, recorded_noises, rms
from dsr.data.augment.responses import EQUALISER_TAPS, random_equaliser, random_room, random_telephone
from dsr.data.corpus import Corpus, Utterance, seeded
from dsr.options import Settings

Share = Annotated[float, Field(ge=0, le=1)]
Speed = Annotated[float, Field(ge=0.5, le=2)]
NoiseSource = Callable[[int, int], np.ndarray]
"""Gives the noise with some index at some sample rate."""

_NOISES = 12
_NOISE_SECONDS = 15
_NOISE_SHAPE_DB = 8.0
_BABBLE_CLIPS = 10
_SWELLS_A_SECOND = (0.5, 15.0)
_RECORDED_SHARE = 0.5  # of the noise, if there are recordings
_VOICE_DB = (12, 25)  # under the speech
_ZEROS_SHARE = 0.4  # of the long pauses
_BLOCKS_A_SECOND = 100
_BACKGROUND_BLOCKS = 10
_SPEECH_DB = 30  # under the loudest block
_MARGIN_BLOCKS = 3


class Augmentation(Settings):
    """The `augment` section of the config. configs/augment/varied.yaml explains it."""

    copies: PositiveInt = 1
    """The augmentation factor, with the original counted."""
    speeds: Annotated[tuple[Speed, ...], Field(min_length=1)] = (1.0,)
    gain_db: NonNegativeFloat = 0.0
    equaliser_db: NonNegativeFloat = 0.0
    noise_share: Share = 0.0
    noise_snr_db: tuple[float, float] = (10.0, 30.0)
    babble_share: Share = 0.0
    noise_folders: tuple[Path, ...] = ()
    noise_change_share: Share = 0.0
    voice_share: Share = 0.0
    no_speech_share: Share = 0.0
    pause_share: Share = 0.0
    pause_seconds: PositiveFloat = 2.5
    tight_share: Share = 0.0
    room_share: Share = 0.0
    telephone_share: Share = 0.0

    def training_set(self, corpus: Corpus, seed: int) -> list[Utterance]:
        """The original, and then its augmented copies."""
        return [utterance for number in range(self.copies) for utterance in self.augmented_copy(corpus, number, seed)]

    def augmented_copy(self, corpus: Corpus, number: int, seed: int) -> list[Utterance]:
        """The training set, untouched in copy 0. It is shuffled, so that any beginning is a fair sample."""
        utterances = corpus.remix(number) if number and corpus.remix else corpus.train
        shuffled = [utterances[index] for index in seeded("order", seed, number).permutation(len(utterances))]
        if number == 0:
            return shuffled
        copy = _Copy(self, utterances, seed, number)
        is_spoken = seeded("no speech", seed, number).random(len(shuffled)) >= self.no_speech_share
        return [copy.of(utterance, spoken) for utterance, spoken in zip(shuffled, is_spoken, strict=True)]


class _Copy:
    """One augmented copy of a training set, with the noises that its utterances share."""

    def __init__(self, settings: Augmentation, speech: Sequence[Utterance], seed: int, number: int) -> None:
        self._settings = settings
        self._speech = speech
        self._keys = (seed, number)
        self._suffix = f"-copy{number}"
        self._made_noise: NoiseSource = cache(self._make_noise)

    def of(self, utterance: Utterance, spoken: bool) -> Utterance:
        """Unless it is `spoken`, only the utterance's background and noise are left."""
        copy = replace(utterance, id=utterance.id + self._suffix, read=partial(self._read, utterance, spoken))
        return copy if spoken else replace(copy, words=(), text="")

    def _read(self, utterance: Utterance, spoken: bool, sample_rate: int) -> np.ndarray:
        settings = self._settings
        rng = seeded("augment", *self._keys, utterance.id)
        # A generator of its own, so that these shares do not move what the others draw.
        scene = seeded("scene", *self._keys, utterance.id)
        speech = _speed_perturbed(utterance.read(sample_rate), rng.choice(settings.speeds))
        if len(speech) < EQUALISER_TAPS:
            return speech

        samples, zeros = self._with_new_ends(speech, spoken, sample_rate, scene)
        if scene.random() < settings.room_share:
            samples = oaconvolve(samples, random_room(sample_rate, scene))[: len(samples)]
        if rng.random() < settings.noise_share or not spoken:
            noise = self._noise(len(samples), sample_rate, rng, scene)
            samples = add_noise(
                samples, noise, rng.uniform(*settings.noise_snr_db), active_level(speech, sample_rate), rng
            )
        if scene.random() < settings.voice_share:
            # It is played backwards, or else a pause would hold words that the transcript lacks.
            voice = self._speech[int(scene.integers(len(self._speech)))].read(sample_rate)[::-1]
            if len(voice):
                samples = add_noise(samples, voice, scene.uniform(*_VOICE_DB), active_level(speech, sample_rate), scene)
        if settings.equaliser_db:
            samples = np.convolve(samples, random_equaliser(settings.equaliser_db, rng), mode="same")
        if scene.random() < settings.telephone_share:
            samples = oaconvolve(samples.astype(np.float32), random_telephone(sample_rate, scene), mode="same")
        gain_db = rng.uniform(-settings.gain_db, settings.gain_db)
        return np.pad((samples * 10 ** (gain_db / 20)).astype(np.float32), zeros)

    def _with_new_ends(
        self, speech: np.ndarray, spoken: bool, sample_rate: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, tuple[int, int]]:
        """The samples, and the number of zeros to put before and after them once they have been recorded."""
        settings = self._settings
        longest = round(settings.pause_seconds * sample_rate)
        if not spoken:
            return own_background(speech, sample_rate + int(rng.integers(longest + 1)), sample_rate, rng), (0, 0)
        kept = cut_tight(speech, sample_rate) if rng.random() < settings.tight_share else speech
        before, after = (rng.integers(longest + 1, size=2) * (rng.random(2) < settings.pause_share)).tolist()
        if rng.random() < _ZEROS_SHARE:
            return kept, (before, after)
        background = own_background(speech, before + after, sample_rate, rng)
        return np.concatenate([background[:before], kept, background[before:]]), (0, 0)

    def _noise(self, length: int, sample_rate: int, rng: np.random.Generator, scene: np.random.Generator) -> np.ndarray:
        """One noise, or one that gives way to another."""

        def draw(rng: np.random.Generator) -> np.ndarray:
            recordings = recorded_noises(self._settings.noise_folders, sample_rate)
            if recordings and scene.random() < _RECORDED_SHARE:
                noise = recordings[rng.integers(len(recordings))]
            else:
                noise = self._made_noise(int(rng.integers(_NOISES)), sample_rate)
            return _varied_excerpt(noise, length, sample_rate, rng)

        noise = draw(rng)
        if scene.random() < self._settings.noise_change_share:
            other = draw(scene)
            change = scene.integers(length)
            noise[change:] = other[change:] * (rms(noise) / max(rms(other), 1e-12) * scene.uniform(0, 2))
        return noise

    def _make_noise(self, index: int, sample_rate: int) -> np.ndarray:
        """The first of a copy's noises are babble, and the others coloured noise."""
        rng = seeded("noise", *self._keys, index)
        length = _NOISE_SECONDS * sample_rate
        if index >= self._settings.babble_share * _NOISES:
            return coloured_noise(length, exponent=rng.uniform(-1, 2), rng=rng)
        chosen = rng.integers(len(self._speech), size=_BABBLE_CLIPS)
        clips = [self._speech[number].read(sample_rate) for number in chosen]
        return babble(clips, length, talkers=int(rng.integers(2, 9)), rng=rng)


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
    return np.convolve(excerpt, random_equaliser(_NOISE_SHAPE_DB, rng), mode="same") * envelope


def cut_tight(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Trim the quiet at both ends, as a voice activity detector would."""
    block = sample_rate // _BLOCKS_A_SECOND
    power = _block_power(samples, block)
    if not power.any():
        return samples
    first, last = np.flatnonzero(power >= power.max() * 10 ** (-_SPEECH_DB / 10))[[0, -1]]
    return samples[block * max(0, first - _MARGIN_BLOCKS) : block * (last + 1 + _MARGIN_BLOCKS)]


def own_background(samples: np.ndarray, length: int, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """The quietest tenth of a second, drawn out to `length`: in a loop, or as noise with its spectrum."""
    block = sample_rate // _BLOCKS_A_SECOND
    power = _block_power(samples, block)
    if len(power) < _BACKGROUND_BLOCKS or not length:
        return np.zeros(length, np.float32)
    start = block * np.convolve(power, np.ones(_BACKGROUND_BLOCKS), "valid").argmin()
    quiet = samples[start : start + block * _BACKGROUND_BLOCKS]
    if rng.random() < 0.5:
        return np.resize(quiet, length)
    taper = np.hanning(len(quiet))
    taps = (quiet - quiet.mean()) * taper / np.linalg.norm(taper)
    noise = fftconvolve(rng.standard_normal(length + len(taps) - 1), taps, "valid")
    return (noise + quiet.mean()).astype(np.float32)


def _block_power(samples: np.ndarray, block: int) -> np.ndarray:
    return samples[: len(samples) // block * block].reshape(-1, block).var(axis=1)
