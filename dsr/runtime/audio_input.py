"""Where `dsr stream` takes its audio from."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dsr.console import log
from dsr.data.audio import RawFormat, Recording, blocks, opened
from dsr.errors import DsrError

Source = tuple[int, Iterator[np.ndarray]]
"""A sample rate, and chunks of samples."""

_CHUNKS_A_SECOND = 25


@contextmanager
def from_file(name: str, raw: RawFormat | None) -> Iterator[Source]:
    """`-` is standard input."""
    with opened(Recording(name, raw)) as file:
        size = max(1, file.samplerate // _CHUNKS_A_SECOND)
        yield file.samplerate, blocks(file, "standard input" if name == "-" else name, size)


@contextmanager
def from_microphone() -> Iterator[Source]:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise DsrError(f"--microphone: {error}; run `pip install 'dsr[microphone]'`, and install PortAudio") from None

    def chunks() -> Iterator[np.ndarray]:
        while True:
            samples, overflowed = microphone.read(int(microphone.samplerate) // _CHUNKS_A_SECOND)
            if overflowed:
                log.warning("Some of the microphone's samples were dropped.")
            yield samples[:, 0]

    try:
        with sounddevice.InputStream(channels=1, dtype="float32") as microphone:
            yield int(microphone.samplerate), chunks()
    except sounddevice.PortAudioError as error:
        raise DsrError(f"--microphone: {error}; check the system's default input") from None


def in_real_time(chunks: Iterator[np.ndarray], sample_rate: int) -> Iterator[np.ndarray]:
    due = time.monotonic()
    for chunk in chunks:
        due += len(chunk) / sample_rate
        time.sleep(max(0.0, due - time.monotonic()))
        yield chunk
