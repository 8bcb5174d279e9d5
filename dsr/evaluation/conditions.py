"""Test sets that any corpus can be given: its clean speech in rooms, in noise of one band, or between pauses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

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
_PAUSE_SECONDS = 2
_BACKGROUND_SECONDS = 0.1

Distortion = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]
"""From samples and their rate."""


def with_tests(corpus: Corpus, names: Sequence[str] | None) -> Corpus:
    """Keep only the named test sets, or `dev`, or distorted ones. If one with a weight is left out, all weigh alike."""
    if names is None:
        return corpus
    own = corpus.tests | ({"dev": corpus.dev} if corpus.dev and "dev" not in corpus.tests else {})
    if not names or set(names) - {*own, *_SETS}:
        raise DsrError(f"tests={list(names)}: choose among {', '.join([*own, *_SETS])}")
    clean = next(iter(corpus.tests.values()), [])
    if not clean and set(names) != {"dev"}:
        raise DsrError(f"corpus={corpus.name}: it has no test set; add corpus.test=PATH")
    if "dev" in names and "dev" not in corpus.tests:
        corpus = replace(corpus, notes=(*corpus.notes, "Training chooses and tunes on `dev`, so its WER flatters."))
    tests = {name: own[name] if name in own else _distorted_set(name, clean) for name in names}
    keeps_weights = corpus.headline.keys() <= tests.keys()
    weights = corpus.headline if keeps_weights else dict.fromkeys(tests, 1 / len(tests))
    return replace(corpus, tests=tests, headline=weights)


def simulated_response(number: int, sample_rate: int) -> np.ndarray:
    """A room impulse response: a direct path, and as much energy again in noise that decays by 60 dB."""
    times = np.arange(round(_REVERBERATION_SECONDS * sample_rate)) / sample_rate
    tail = seeded("room", number).standard_normal(len(times)) * 1000 ** (-times / _REVERBERATION_SECONDS)
    return np.concatenate([[1], tail / np.linalg.norm(tail)])


def _distorted_set(name: str, clean: list[Utterance]) -> list[Utterance]:
    distortions = _SETS[name]()
    return [
        _distorted(utterance, condition, distortions[condition]) for condition in distortions for utterance in clean
    ]


def _distorted(clean: Utterance, condition: Condition, distort: Distortion) -> Utterance:
    name = "-".join(str(part) for part in (clean.id, *condition) if part is not None)

    def read(sample_rate: int) -> np.ndarray:
        samples = clean.read(sample_rate)
        return distort(samples, sample_rate, seeded(name)).astype(np.float32) if samples.any() else samples

    return replace(clean, id=name, read=read, condition=condition, original=clean.original or clean.id)


def _in_room(response: Callable[[int], np.ndarray]) -> Distortion:
    response = cache(response)

    def reverberate(samples: np.ndarray, sample_rate: int, _: np.random.Generator) -> np.ndarray:
        direct_path = int(np.abs(response(sample_rate)).argmax())
        length = len(samples) + round(_TAIL_SECONDS * sample_rate)
        reverberant = fftconvolve(samples, response(sample_rate))[direct_path : direct_path + length]
        return reverberant * rms(samples) / max(rms(reverberant), 1e-12)

    return reverberate


def _measured_rooms() -> dict[Condition, Distortion]:
    paths = sorted(path for path in data_folder().glob("rir/*") if path.suffix.lower() in (".wav", ".flac"))
    if not paths:
        raise DsrError(f"{data_folder() / 'rir'}: no impulse responses; put some there, or test on simulated_room")
    return {Condition(path.stem): _in_room(partial(read_audio, path)) for path in paths}


def _simulated_rooms() -> dict[Condition, Distortion]:
    rooms = range(_SIMULATED_ROOMS)
    return {Condition(f"room{number + 1}"): _in_room(partial(simulated_response, number)) for number in rooms}


def _band_noises() -> dict[Condition, Distortion]:
    return {
        Condition(f"{low}-{high}Hz", snr_db): partial(_add_band_noise, (low, high), snr_db)
        for low, high in _NOISE_BANDS_HZ
        for snr_db in _NOISE_SNRS
    }


def _add_band_noise(
    band_hz: tuple[int, int], snr_db: int, samples: np.ndarray, sample_rate: int, rng: np.random.Generator
) -> np.ndarray:
    band_pass = butter(8, band_hz, "bandpass", fs=sample_rate, output="sos")
    noise = sosfilt(band_pass, rng.standard_normal(len(samples) + sample_rate))
    settled = noise[sample_rate:]  # the filter's first second rings in
    return add_noise(samples, settled, snr_db, active_level(samples, sample_rate), rng)


def _pauses() -> dict[Condition, Distortion]:
    return {Condition("zeros"): _between_zeros, Condition("background"): _between_backgrounds}


def _between_zeros(samples: np.ndarray, sample_rate: int, _: np.random.Generator) -> np.ndarray:
    return np.pad(samples, _PAUSE_SECONDS * sample_rate)


def _between_backgrounds(samples: np.ndarray, sample_rate: int, _: np.random.Generator) -> np.ndarray:
    """Its first tenth of a second is taken for its background."""
    pause = np.resize(samples[: round(_BACKGROUND_SECONDS * sample_rate)], _PAUSE_SECONDS * sample_rate)
    return np.concatenate([pause, samples, pause])


_SETS = {
    "measured_room": _measured_rooms,
    "simulated_room": _simulated_rooms,
    "band_noise": _band_noises,
    "pauses": _pauses,
}
