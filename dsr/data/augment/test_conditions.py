"""Test sets that any corpus can be given: its clean speech in rooms, or in noise that is confined to one band."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.signal import butter, fftconvolve, sosfilt

from dsr.data.audio import read_audio
from dsr.data.augment.noise import active_level, add_noise, rms
from dsr.data.corpus import Condition, Corpus, Utterance, data_folder, seeded
from dsr.errors import DsrError

_REVERBERATION_SECONDS = 0.5
_SIMULATED_ROOMS = 3
_TAIL_SECONDS = 0.25
_NOISE_BANDS_HZ = ((300, 700), (900, 1400), (2200, 3200))
_NOISE_SNRS = (10, 0)

Distortion = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]
"""From samples and their rate."""


def with_tests(corpus: Corpus, names: Sequence[str] | None) -> Corpus:
    """Only the named test sets, its own or distorted ones. If the headline lacks a set then, it is their mean."""
    if names is None:
        return corpus
    if not names or set(names) - {*corpus.tests, *_SETS}:
        raise DsrError(f"tests={list(names)}: choose among {', '.join([*corpus.tests, *_SETS])}")
    clean = next(iter(corpus.tests.values()), [])
    if not clean:
        raise DsrError(f"corpus={corpus.name}: it has no test set; add corpus.test=PATH")
    tests = {
        name: corpus.tests.get(name) or [_distorted(u, *version) for version in _SETS[name]().items() for u in clean]
        for name in names
    }
    whole = corpus.headline.keys() <= tests.keys()
    return replace(corpus, tests=tests, headline=corpus.headline if whole else dict.fromkeys(tests, 1 / len(tests)))


def simulated_response(number: int, sample_rate: int) -> np.ndarray:
    """A direct path, and as much energy again in noise that falls by 60 dB in the reverberation time."""
    times = np.arange(round(_REVERBERATION_SECONDS * sample_rate)) / sample_rate
    tail = seeded("room", number).standard_normal(len(times)) * 1000 ** (-times / _REVERBERATION_SECONDS)
    return np.concatenate([[1], tail / np.linalg.norm(tail)])


def _distorted(clean: Utterance, condition: Condition, distort: Distortion) -> Utterance:
    name = "-".join(str(part) for part in (clean.id, *condition) if part is not None)

    def read(sample_rate: int) -> np.ndarray:
        samples = clean.read(sample_rate)
        return distort(samples, sample_rate, seeded(name)).astype(np.float32) if samples.any() else samples

    return replace(clean, id=name, read=read, condition=condition, original=clean.original or clean.id)


def _in_room(response: Callable[[int], np.ndarray]) -> Distortion:
    response = cache(response)

    def reverberate(samples: np.ndarray, sample_rate: int, _: np.random.Generator) -> np.ndarray:
        direct = int(np.abs(response(sample_rate)).argmax())
        heard = fftconvolve(samples, response(sample_rate))[direct:][
            : len(samples) + round(_TAIL_SECONDS * sample_rate)
        ]
        return heard * rms(samples) / max(rms(heard), 1e-12)

    return reverberate


def _measured_rooms() -> dict[Condition, Distortion]:
    paths: list[Path] = sorted(path for path in data_folder().glob("rir/*") if path.suffix.lower() in (".wav", ".flac"))
    if not paths:
        raise DsrError(f"{data_folder() / 'rir'}: no impulse responses; put some there, or test on simulated_room")
    return {Condition(path.stem): _in_room(partial(read_audio, path)) for path in paths}


def _simulated_rooms() -> dict[Condition, Distortion]:
    return {Condition(f"room{n + 1}"): _in_room(partial(simulated_response, n)) for n in range(_SIMULATED_ROOMS)}


def _band_noises() -> dict[Condition, Distortion]:
    def add(band: tuple[int, int], snr_db: int, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        noise = sosfilt(butter(8, band, "bandpass", fs=rate, output="sos"), rng.standard_normal(len(samples) + rate))
        return add_noise(samples, noise[rate:], snr_db, active_level(samples, rate), rng)

    cases = [(band, snr_db) for band in _NOISE_BANDS_HZ for snr_db in _NOISE_SNRS]
    return {Condition(f"{band[0]}-{band[1]}Hz", snr_db): partial(add, band, snr_db) for band, snr_db in cases}


_SETS = {"measured_room": _measured_rooms, "simulated_room": _simulated_rooms, "band_noise": _band_noises}
