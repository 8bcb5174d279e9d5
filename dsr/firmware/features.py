"""The tables of the C client's front end. They restate `dsr.frontend` in numpy, since a server may have no torch."""

import numpy as np

from dsr.errors import DsrError
from dsr.firmware.structs import FilterBank, GainControl, Normaliser
from dsr.recognizer.client.spec import ClientSpec
from dsr.storage import StageSpec

_LOWEST_HZ = 60.0
_MEL_CORNER_HZ = 700.0


def filter_bank(spec: ClientSpec) -> FilterBank:
    window = spec.framing.window
    fft_size = 2 ** window.bit_length()
    bands = int(number_option(spec.frontend, "bands"))
    filters = _mel_filters(spec.sample_rate, fft_size, bands)
    angles = 2 * np.pi * np.arange(fft_size // 2) / fft_size
    return FilterBank(
        window=window,
        hop=spec.framing.hop,
        fft_size=fft_size,
        bands=bands,
        taper=np.hamming(window).astype(np.float32),
        twiddles=np.stack([np.cos(angles), -np.sin(angles)], axis=1).astype(np.float32),
        reversed=_bit_reversal(fft_size // 2),
        first_bins=(filters > 0).argmax(axis=1).astype(np.uint16),
        bin_counts=(filters > 0).sum(axis=1).astype(np.uint16),
        weights=filters[filters > 0].astype(np.float32),
    )


def gain_control(stage: StageSpec, bands: int) -> GainControl:
    first_band = bands // 8
    is_robust = stage.kind == "robust_gain_control"
    return GainControl(_pole(stage), first_band, bands * 2 // 3 - first_band, is_robust)


def normaliser(stage: StageSpec, bands: int) -> Normaliser:
    has_running_mean = bool(stage.options["running_mean"])
    covers_all = np.array_equal(np.asarray(stage.options["level"]), range(bands)) and stage.options["static"] == bands
    if has_running_mean and not covers_all:
        raise DsrError("its normaliser's running mean leaves out some bands")
    return Normaliser(
        means=stage.weights["mean"],
        deviations=stage.weights["deviation"],
        has_running_mean=has_running_mean,
        pole=_pole(stage) if has_running_mean else 0.0,
        prior_frames=number_option(stage, "prior_frames") if has_running_mean else 0.0,
    )


def number_option(stage: StageSpec, name: str) -> float:
    return float(np.asarray(stage.options[name]))


def _pole(stage: StageSpec) -> float:
    memory_frames = number_option(stage, "memory_frames")
    return memory_frames / (memory_frames + 1)


def _mel_filters(sample_rate: int, fft_size: int, bands: int) -> np.ndarray:
    """Triangles (band, bin) at even steps of HTK's mel scale."""
    corners = np.geomspace(_MEL_CORNER_HZ + _LOWEST_HZ, _MEL_CORNER_HZ + sample_rate / 2, bands + 2) - _MEL_CORNER_HZ
    frequencies = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    return np.array([np.interp(frequencies, corners[band : band + 3], [0, 1, 0]) for band in range(bands)])


def _bit_reversal(count: int) -> np.ndarray:
    """
    >>> _bit_reversal(8).tolist()
    [0, 4, 2, 6, 1, 5, 3, 7]
    """
    bits = count.bit_length() - 1
    return np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(count)], np.uint16)
