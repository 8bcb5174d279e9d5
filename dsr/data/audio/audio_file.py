"""An open recording, which is read in blocks."""

import os
import subprocess
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path
from typing import IO

import numpy as np
from soundfile import LibsndfileError

from dsr.data.audio.byte_reader import ByteReader, blocks_of
from dsr.data.audio.containers import MPEG, SEEKING, Container, container_of
from dsr.data.audio.decoders import Chunk, SoundFile, is_compressed, pyav_chunks, undecodable
from dsr.data.audio.decoding import HEADER_BYTES, Decoder, plain_sound_file
from dsr.data.audio.lengths import is_plain
from dsr.data.audio.recording import AudioSource, RawFormat, Recording
from dsr.data.audio.samples import Downmix
from dsr.data.resample import Resampler, checked_rate
from dsr.errors import DsrError
from dsr.storage import existing_file

TELEPHONE_FORMATS = {
    ".gsm": RawFormat(8000, "gsm"),
    ".vox": RawFormat(8000, "vox"),
    ".ul": RawFormat(8000, "mulaw"),
    ".ulaw": RawFormat(8000, "mulaw"),
    ".al": RawFormat(8000, "alaw"),
    ".alaw": RawFormat(8000, "alaw"),
    ".sln": RawFormat(8000),
    ".sln16": RawFormat(16000),
}
"""Files with no header, whose suffix tells their format."""


class AudioFile:
    """Mono samples at `sample_rate`, to be read once."""

    def __init__(self, recording: Recording, resources: ExitStack) -> None:
        self.name = str(recording)
        self._channel = recording.channel
        self._decoder = Decoder(self.name, live=not is_on_disk(recording))
        self._sound: SoundFile | None = None
        self.container: Container | None = None
        chunks = resources.enter_context(closing(self._decode(recording, resources.enter_context(ExitStack()))))
        first = next(chunks)
        self._chunks: Iterator[Chunk] = chain([first], chunks)
        self.sample_rate = checked_rate(first.sample_rate, self.name)
        Downmix(self.name, self._channel).push(first.samples[:0])  # refuses a channel that is not there

    @property
    def length(self) -> int | None:
        """The count of samples, if it is certain without decoding them. Only then can the file `select`."""
        return self._sound.frames if self._sound and self._sound.can_seek and self._sound.frames < 1 << 62 else None

    def select(self, first: int, count: int) -> None:
        """Limits the reading to `count` samples from `first`."""
        sound = self._sound
        assert sound is not None

        def chunks() -> Iterator[Chunk]:
            if first and count:
                sound.seek(first)
            yield from sound.chunks(count=count)

        self._chunks = self._decoder.past_damage(chunks(), self._file, self.container, first / self.sample_rate)

    def blocks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """Blocks (sample,) of `size` until the audio ends; by default, as they are decoded."""
        if size is None:
            yield from filter(len, self._mono())
            return
        waiting: list[np.ndarray] = []
        count = 0
        for samples in self._mono():
            waiting.append(samples)
            count += len(samples)
            if count >= size:
                joined = np.concatenate(waiting)
                count %= size
                yield from joined[: len(joined) - count].reshape(-1, size)
                waiting = [joined[len(joined) - count :]]
        if count:
            yield np.concatenate(waiting)

    def _mono(self) -> Iterator[np.ndarray]:
        """Joined parts that have another rate are resampled to the first's."""
        for rate, chunks in groupby(self._chunks, key=lambda chunk: chunk.sample_rate):
            resampler = Resampler(checked_rate(rate, self.name), self.sample_rate)
            downmix = Downmix(self.name, self._channel, rate)
            for chunk in chunks:
                yield resampler.push(downmix.push(chunk.samples))
            yield resampler.push(downmix.finish(), last=True)

    def _decode(self, recording: Recording, files: ExitStack) -> Generator[Chunk, None, None]:
        if recording.is_command:
            stream = ByteReader([_output_of(self.name)])
        else:
            self._file = _open_bytes(recording, files)
            stream = ByteReader(blocks_of(self._file, self.name))
        try:
            yield from self._route(recording, stream, files)
        except LibsndfileError as error:
            raise undecodable(self.name, self.container, error.error_string) from None

    def _route(self, recording: Recording, stream: ByteReader, files: ExitStack) -> Iterator[Chunk]:
        decoder = self._decoder
        suffix = Path(self.name).suffix.lower()
        raw = recording.raw
        if raw and _has_header(stream, decoder.live):  # it would decode as noise, with no error
            raise DsrError(f"{self.name}: this is an audio format, not raw samples; leave out the raw format")
        if not raw and suffix in (*TELEPHONE_FORMATS, ".g722") and not _has_header(stream, decoder.live):
            if suffix == ".g722":
                return pyav_chunks(stream, None, self.name, decoder.live, "g722")
            raw = TELEPHONE_FORMATS[suffix]
        if decoder.live:
            return decoder.of_raw(stream, raw) if raw else decoder.of_stream(stream)
        if raw:
            self._file.seek(0)
            self._sound = files.enter_context(SoundFile(self._file.fileno(), raw))
            return self._sound.chunks()
        self.container = container_of(stream)
        if _is_plain(self._file, self.container):
            self._sound = plain_sound_file(self._file, self.container)
        if self._sound:
            files.enter_context(self._sound)
            return decoder.past_damage(self._sound.chunks(), self._file, self.container)
        if self.container in (*SEEKING, None):
            return decoder.of_file(self._file, self.container)
        self._file.seek(0)
        return decoder.of_stream(ByteReader(blocks_of(self._file, self.name)))


def _has_header(stream: ByteReader, live: bool) -> bool:
    """Raw samples may start like a frame of MP3, so FFmpeg must agree. Live ones do not wait for it without cause."""
    container = container_of(stream)
    if container not in (MPEG, None) or stream.peek(4) in (b"ID3\3", b"ID3\4", b"FORM", b"caff", b"RF64", b"#!AM"):
        return True
    return (container == MPEG or not live) and is_compressed(stream.peek(HEADER_BYTES))


@contextmanager
def opened(audio: AudioSource) -> Iterator[AudioFile]:
    """Opens audio of any format. `Recording("-")` is standard input."""
    with ExitStack() as resources:
        yield AudioFile(as_recording(audio), resources)


def as_recording(audio: AudioSource) -> Recording:
    if isinstance(audio, Recording):
        return audio
    return Recording(Path(audio) if isinstance(audio, str | os.PathLike) else audio)


def is_on_disk(recording: Recording) -> bool:
    """Whether it is a regular file, which can be read again."""
    source = recording.source
    if recording.is_command or source == "-" or not isinstance(source, str | os.PathLike):
        return False
    return os.path.isfile(source)  # noqa: PTH113  (it does not mind a name that is too long)


def _open_bytes(recording: Recording, files: ExitStack) -> IO[bytes]:
    source = recording.source
    if not isinstance(source, str | os.PathLike):
        return source
    if source == "-":
        return files.enter_context(os.fdopen(os.dup(0), "rb", buffering=0))
    return files.enter_context(existing_file(source).open("rb", buffering=0))


_PLAIN_FILES: set[tuple[int, ...]] = set()
_LARGE_BYTES = 1 << 20


def _is_plain(file: IO[bytes], container: Container | None) -> bool:
    """Remembers large files, which are opened once for each of their segments."""
    stat = os.fstat(file.fileno())
    version = (stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns)
    if version in _PLAIN_FILES:
        return True
    plain = is_plain(file, container)
    if plain and stat.st_size > _LARGE_BYTES:
        _PLAIN_FILES.add(version)
    return plain


@lru_cache(maxsize=2)
def _output_of(command: str) -> bytes:
    result = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode:
        raise DsrError(f"{command}: it failed ({result.stderr.decode(errors='replace').strip()[-200:]}); correct it")
    return result.stdout
