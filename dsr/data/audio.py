"""The one audio reader. Samples are mono float32 arrays (sample,) in [-1, 1]."""

import io
import os
import re
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from dsr.data.resample import ZERO_CROSSINGS
from dsr.errors import DsrError
from dsr.storage import existing_file

Audio = str | os.PathLike[str] | np.ndarray | Any
"""A path or a `Recording`, or samples as anything that numpy can read."""

_MAX_CHANNELS = 8
_MAX_BLOCK = 1 << 24
_HEADER_BYTES = 512
_ENDLESS = b"\xff" * 4
_ENCODINGS = {"u8": "PCM_U8", "s8": "PCM_S8", "mulaw": "ULAW", "alaw": "ALAW"} | {
    name + order: subtype
    for name, subtype in {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT"}.items()
    for order in ("le", "be")
}


class RawFormat(NamedTuple):
    """Of samples that have no header."""

    sample_rate: int
    encoding: str = "s16le"
    channels: int = 1

    @classmethod
    def parse(cls, text: str | int) -> "RawFormat":
        """
        >>> RawFormat.parse("8000:mulaw")
        RawFormat(sample_rate=8000, encoding='mulaw', channels=1)
        """
        if not (match := re.fullmatch(rf"([1-9]\d{{2,5}})(?::({'|'.join(_ENCODINGS)})(?::([1-8]))?)?", str(text))):
            raise DsrError(f"raw={text}: write RATE[:ENCODING[:CHANNELS]], with one of {', '.join(_ENCODINGS)}")
        return cls(int(match[1]), match[2] or "s16le", int(match[3] or 1))

    @property
    def options(self) -> dict[str, Any]:
        layout = {"subtype": _ENCODINGS[self.encoding], "endian": "BIG" if self.encoding.endswith("be") else "LITTLE"}
        return {"format": "RAW", "samplerate": self.sample_rate, "channels": self.channels} | layout


@dataclass(frozen=True)
class Recording:
    """A file; or samples with no header; or a shell command that writes either to its output."""

    source: str | os.PathLike[str]
    raw: RawFormat | None = None
    is_command: bool = False

    def __str__(self) -> str:
        return str(self.source)


def read_audio(
    path: str | os.PathLike[str] | Recording,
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
def opened(audio: str | os.PathLike[str] | Recording) -> Iterator[soundfile.SoundFile]:
    """`Recording("-")` is standard input."""
    recording = audio if isinstance(audio, Recording) else Recording(Path(audio))
    try:
        with soundfile.SoundFile(_source(recording), **(recording.raw.options if recording.raw else {})) as file:
            yield file
    except soundfile.LibsndfileError as error:
        name = "standard input" if recording.source == "-" else recording.source
        raise _unreadable(Path(name), error.error_string) from None


def _source(recording: Recording) -> int | io.BytesIO:
    """Never a name, from which soundfile would guess a format."""
    if recording.is_command:
        return io.BytesIO(_with_length(_output_of(str(recording))))
    if recording.source == "-":
        return _piped(os.dup(0))
    path = existing_file(recording.source)
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    if not path.is_file():
        return _piped(descriptor)
    header = os.read(descriptor, _HEADER_BYTES)
    os.lseek(descriptor, 0, os.SEEK_SET)
    if _with_length(header) == header:
        return descriptor
    os.close(descriptor)
    return io.BytesIO(_with_length(path.read_bytes()))


def _with_length(start: bytes) -> bytes:
    """A program that writes WAV to a pipe cannot go back to fill in the length, and some leave it at zero."""
    at = start.find(b"data", 12, _HEADER_BYTES) + 4
    if not start.startswith(b"RIFF") or start[at : at + 4] != bytes(4) or start[at + 4 : at + 8] in (b"LIST", b"id3 "):
        return start
    return b"RIFF" + _ENDLESS + start[8:at] + _ENDLESS + start[at + 4 :]


def _piped(descriptor: int) -> int:
    """The same bytes through a new pipe, with their header mended on the way."""
    ours, theirs = os.pipe()

    def copy() -> None:
        with suppress(OSError), os.fdopen(descriptor, "rb") as source, os.fdopen(theirs, "wb") as sink:
            block = _with_length(source.read(_HEADER_BYTES))
            while block:
                sink.write(block)
                sink.flush()
                block = source.read1()

    threading.Thread(target=copy, daemon=True).start()
    return ours


@lru_cache(maxsize=2)
def _output_of(command: str) -> bytes:
    result = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode:
        raise DsrError(f"{command}: it failed ({result.stderr.decode(errors='replace').strip()[-200:]}); correct it")
    return result.stdout


def blocks(
    file: soundfile.SoundFile, name: str, size: int, wanted: int | None = None, channel: int | None = None
) -> Iterator[np.ndarray]:
    """Reads until the data ends, because the length in a piped or cut file's header cannot be trusted."""
    left = np.inf if wanted is None else wanted
    while left > 0 and len(block := file.read(int(min(left, size)), dtype="float32", always_2d=True)):
        yield _finite(block.mean(axis=1) if channel is None and file.channels > 1 else block[:, channel or 0], name)
        left = left - len(block) if len(block) == size else 0


def _unreadable(path: Path, cause: str) -> DsrError:
    if os.path.isfile(path):  # noqa: PTH113  (a command may be too long for a name)
        with path.open("rb") as file:
            header = file.read(1024)
        if header.startswith(b"NIST_1A") and b"shorten" in header:
            return DsrError(
                f"{path}: a SPHERE file compressed with shorten, which cannot be read; convert each such file with "
                "`sph2pipe -f wav NAME.wv1 NAME.wav` or `ffmpeg -i NAME.wv1 NAME.wav`"
            )
    return DsrError(
        f"{path}: cannot be read as audio ({cause.rstrip('.')}); convert it to WAV or FLAC, or state its raw format"
    )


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
