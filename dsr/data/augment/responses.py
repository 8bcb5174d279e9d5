"""Random impulse responses (tap,) of rooms, microphones and telephones."""

import numpy as np
from scipy.signal import firwin, firwin2

EQUALISER_TAPS = 33

_REVERBERATION_SECONDS = (0.15, 0.8)
_TELEPHONE_SECONDS = 0.008
_TELEPHONE_LOW_HZ = (100, 350)
_TELEPHONE_HIGH_HZ = (3300, 3950)


def random_room(sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """The direct sound, then noise that dies away by 60 dB. Its energy is one."""
    times = np.arange(sample_rate // 2) / sample_rate
    tail = rng.standard_normal(len(times)) * 10 ** (-3 * times / rng.uniform(*_REVERBERATION_SECONDS))
    tail[: rng.integers(sample_rate // 533, sample_rate // 80)] = 0  # before the first reflection
    response = tail / np.linalg.norm(tail) * 10 ** (-rng.uniform(0, 15) / 20)
    response[0] = 1
    return (response / np.linalg.norm(response)).astype(np.float32)


def random_equaliser(deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth frequency response: a few cosines of random height, the quicker ones lower."""
    frequencies = np.linspace(0, 1, 17)
    orders = np.arange(1, 5)
    heights_db = rng.normal(0, deviation_db, len(orders)) / orders
    gains_db = np.cos(np.pi * np.outer(frequencies, orders)) @ heights_db
    return firwin2(EQUALISER_TAPS, frequencies, 10 ** (gains_db / 20), window=None)


def random_telephone(sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Nothing above 4 kHz, as in audio that was sampled at 8 kHz. Half of them also lose the lowest frequencies."""
    taps = 2 * round(_TELEPHONE_SECONDS * sample_rate) + 1
    edges = [rng.uniform(*_TELEPHONE_HIGH_HZ)]
    if rng.random() < 0.5:
        edges.insert(0, rng.uniform(*_TELEPHONE_LOW_HZ))
    response = firwin(taps, edges, window=("kaiser", 8.0), pass_zero=len(edges) == 1, fs=sample_rate)
    return response.astype(np.float32)
