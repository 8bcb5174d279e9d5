"""The one audio reader. Samples are mono float32 arrays (sample,) in [-1, 1]."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from dsr.data.resampler import ZERO_CROSSINGS
from dsr.errors import DsrError
from dsr.storage import existing_file

Audio = str | os.PathLike[str] | np.ndarray | Any
"""A path, or samples as anything that numpy can read."""

_MAX_CHANNELS = 8
_MAX_BLOCK = 1 << 24


def read_audio(
    path: str | os.PathLike[str],
    sample_rate: int,
    start: float = 0,
    end: float | None = None,
    channel: int | None = None,
) -> np.ndarray:
    """Any file that libsndfile reads, from `start` to `end` seconds. Unless one is named, channels are averaged."""
    with opened(path) as file:
        rate, first = file.samplerate, round(start * file.samplerate)
        if first > file.frames:
            raise DsrError(f"{path}: ends at {file.frames / rate:.2f} s, before {start} s; correct the segment")
        if (channel or 0) >= file.channels:
            raise DsrError(f"{path}: has no channel {channel}, counting from 0; correct the manifest")
        if first:
            file.seek(first)
        # As few blocks as possible: soundfile seeks after each, and Ogg seeks slowly.
        size, wanted = min(file.frames + 1, _MAX_BLOCK), None if end is None else round(end * rate) - first
        samples = np.concatenate([np.zeros(0, np.float32), *blocks(file, str(path), size, wanted, channel)])
    return resample(samples, rate, sample_rate)


@contextmanager
def opened(source: str | os.PathLike[str] | int, raw_rate: int | None = None) -> Iterator[soundfile.SoundFile]:
    """A file or a file descriptor. With `raw_rate`, it holds mono 16-bit little-endian samples and no header."""
    path = Path("standard input") if isinstance(source, int) else existing_file(source)
    layout = {"samplerate": raw_rate, "channels": 1, "format": "RAW", "subtype": "PCM_16", "endian": "LITTLE"}
    descriptor = os.dup(source) if isinstance(source, int) else os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        with soundfile.SoundFile(descriptor, **(layout if raw_rate else {})) as file:
            yield file
    except soundfile.LibsndfileError as error:
        raise _unreadable(path, error.error_string) from None


def read_raw(path: Path, sample_rate: int, dtype: str, file_rate: int) -> np.ndarray:
    """Headerless 16-bit samples, with `dtype` "<i2" or ">i2"."""
    data = existing_file(path).read_bytes()
    if len(data) % 2:
        raise DsrError(f"{path}: an odd number of bytes cannot be 16-bit samples; copy the file again")
    return resample(np.frombuffer(data, dtype) / np.float32(32768), file_rate, sample_rate)


def blocks(
    file: soundfile.SoundFile, name: str, size: int, wanted: int | None = None, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Reads until the data ends, because the length in a piped or cut file's header cannot be trusted."""
    left = np.inf if wanted is None else wanted
    while left > 0 and len(block := file.read(int(min(left, size)), dtype="float32", always_2d=True)):
        yield _finite(block.mean(axis=1) if channel is None and file.channels > 1 else block[:, channel or 0], name)
        left = left - len(block) if len(block) == size else 0


def _unreadable(path: Path, cause: str) -> DsrError:
    if path.is_file():
        with path.open("rb") as file:
            header = file.read(1024)
        if header.startswith(b"NIST_1A") and b"shorten" in header:
            return DsrError(
                f"{path}: a SPHERE file compressed with shorten, which cannot be read; convert each such file with "
                "`sph2pipe -f wav NAME.wv1 NAME.wav` or `ffmpeg -i NAME.wv1 NAME.wav`"
            )
    return DsrError(f"{path}: cannot be read as audio ({cause.rstrip('.')}); convert it to WAV or FLAC")


def as_samples(audio: Any) -> np.ndarray:
    """From floats in [-1, 1] or int16 values, with or without a channel axis."""
    samples = np.asarray(audio.detach().cpu() if hasattr(audio, "detach") else audio)
    if samples.dtype == np.int16:
        samples = samples / np.float32(32768)
    if samples.dtype.kind != "f" or samples.ndim not in (1, 2):
        raise DsrError(f"samples: got {samples.dtype} of shape {samples.shape}; give floats in [-1, 1] or int16")
    if samples.ndim == 2:
        if min(samples.shape) > _MAX_CHANNELS:
            raise DsrError(f"samples: shape {samples.shape} has no channel axis; give one recording at a time")
        samples = samples.mean(axis=int(np.argmin(samples.shape))) if samples.size else samples.ravel()
    return _finite(samples.astype(np.float32), "samples")


def _finite(samples: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(samples).all():
        raise DsrError(f"{name}: some samples are NaN or infinite; repair the recording")
    return samples


def resample(samples: np.ndarray, source_rate: int, target_rate: int) -> np.ndarray:
    if source_rate == target_rate or not len(samples):
        return samples
    import torch  # here, since clients use this module too

    return _resampler(source_rate, target_rate)(torch.tensor(samples, dtype=torch.float32)).numpy()


@lru_cache(maxsize=16)
def _resampler(source_rate: int, target_rate: int) -> Any:
    from torchaudio.transforms import Resample

    return Resample(source_rate, target_rate, lowpass_filter_width=ZERO_CROSSINGS)
