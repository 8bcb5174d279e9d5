"""Where `dsr stream` takes its audio from."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dsr.console import log
from dsr.data.audio import Channel, Recording, opened
from dsr.errors import DsrError

_CHUNKS_PER_SECOND = 25


class AudioInput(NamedTuple):
    sample_rate: int
    chunks: Iterator[np.ndarray]
    """Of mono samples."""

    def in_real_time(self) -> Iterator[np.ndarray]:
        """Yield each chunk once it would have been spoken."""
        due = time.monotonic()
        for chunk in self.chunks:
            due += len(chunk) / self.sample_rate
            time.sleep(max(0.0, due - time.monotonic()))
            yield chunk


@contextmanager
def from_recording(recording: Recording) -> Iterator[AudioInput]:
    with opened(recording) as file:
        chunk_samples = max(1, file.sample_rate // _CHUNKS_PER_SECOND)
        yield AudioInput(file.sample_rate, file.blocks(chunk_samples))


@contextmanager
def from_microphone(chosen: Channel = None) -> Iterator[AudioInput]:
    channel = chosen if isinstance(chosen, int) else 0
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise DsrError(f"--microphone: {error}; run `pip install sounddevice`, and install PortAudio") from None

    def chunks() -> Iterator[np.ndarray]:
        while True:
            samples, overflowed = microphone.read(int(microphone.samplerate) // _CHUNKS_PER_SECOND)
            if overflowed:
                log.warning("Some of the microphone's samples were dropped.")
            yield samples[:, channel]

    try:
        with sounddevice.InputStream(channels=channel + 1, dtype="float32") as microphone:
            yield AudioInput(int(microphone.samplerate), chunks())
    except sounddevice.PortAudioError as error:
        raise DsrError(f"--microphone: {error}; check the system's default input") from None
