"""Chooses the decoder for each format, so that a file gives the same samples by name and through a pipe."""

import os
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO

import numpy as np
from soundfile import LibsndfileError

from dsr.console import log
from dsr.data.audio import lengths
from dsr.data.audio.byte_stream import ByteStream, Pipe, blocks_of, spooled
from dsr.data.audio.containers import (
    AU,
    FLAC,
    GSM,
    MP3,
    OGG,
    WAV,
    Container,
    evident_container,
    id3_size,
    likely_container,
)
from dsr.data.audio.decoders import Chunk, SoundFile, has_pyav, needs_pyav, pyav_chunks, undecodable
from dsr.data.audio.recording import RawFormat
from dsr.errors import DsrError

_SNDFILE_DEMUXERS = ("wav", "flac", "ogg", "au", "nistsphere", "w64", "aiff", "caf")
_HEADER_BYTES = 8192  # a larger file with no samples has a wrong header
_TAG_BYTES = 4096


@dataclass(frozen=True)
class Decoding:
    """The decoding of one recording into chunks."""

    name: str
    live: bool
    """Whether the audio may still be arriving, so that chunks must be short."""

    def of_raw(self, stream: ByteStream, raw: RawFormat) -> Iterator[Chunk]:
        if raw.encoding in ("gsm", "vox"):  # libsndfile needs their length
            with spooled(stream.blocks()) as file, SoundFile(file.fileno(), raw) as sound:
                yield from sound.chunks()
        else:
            yield from self._piped(stream.blocks(), raw)

    def of_stream(self, stream: ByteStream) -> Iterator[Chunk]:
        """All parts of a stream, in one pass."""
        _skip_tags(stream)
        container = evident_container(stream) or likely_container(stream)
        while True:
            try:
                yield from self._of_part(stream, container)
            except LibsndfileError as error:
                raise undecodable(self.name, container, error.error_string) from None
            container = evident_container(stream)
            if container not in (WAV, FLAC, OGG):
                return

    def of_file(self, file: IO[bytes], container: Container | None) -> Iterator[Chunk]:
        """A file in one part, which the decoder may seek in."""
        sound = plain_sound_file(file, container)
        if sound:
            with sound:
                yield from self.with_fallback(sound.chunks(), file, container)
        elif container:
            file.seek(0)
            yield from pyav_chunks(file, container, self.name, live=False)
        else:
            raise undecodable(self.name, None, "its format is not known")

    def with_fallback(
        self, chunks: Iterator[Chunk], file: IO[bytes], container: Container | None, start: float = 0.0
    ) -> Iterator[Chunk]:
        """libsndfile's chunks from `start` seconds. Where it gives up, the more lenient FFmpeg goes on in `file`."""
        try:
            for chunk in chunks:
                start += len(chunk.samples) / chunk.sample_rate
                yield chunk
            return
        except LibsndfileError as error:
            if container is None or not has_pyav():
                raise undecodable(self.name, container, error.error_string) from None
        file.seek(0)
        for rate, samples in pyav_chunks(file, container, self.name, live=False):
            yield Chunk(rate, samples[max(0, round(start * rate)) :])
            start -= len(samples) / rate

    def _of_part(self, stream: ByteStream, container: Container | None) -> Iterator[Chunk]:
        if container == WAV and lengths.is_pcm_wav(stream):
            yield from self._piped(lengths.wav_part(stream))
        elif container == WAV:
            yield from self._spooled(lengths.wav_part(stream), WAV)
        elif container == OGG:
            yield from self._of_ogg(ByteStream(lengths.ogg_part(stream)))
        elif container == FLAC and has_pyav():
            yield from pyav_chunks(ByteStream(lengths.flac_part(stream)), FLAC, self.name, self.live)
        elif container == FLAC:
            yield from self._spooled(lengths.flac_part(stream), FLAC)
        elif container == GSM:
            yield from self.of_raw(stream, RawFormat(8000, "gsm"))
        elif container == AU and stream.peek(16)[15:] not in b"\x17\x18\x19\x1a":  # those are ADPCM
            yield from self._piped(stream.blocks())
        elif container == MP3:
            yield from self._of_mp3(stream)
        elif container is None:
            yield from self._piped(stream.blocks())
        elif container.streams and container != AU:
            yield from pyav_chunks(stream, container, self.name, self.live)
        else:
            yield from self._spooled(stream.blocks(), container)

    def _of_mp3(self, stream: ByteStream) -> Iterator[Chunk]:
        if has_pyav():
            padding = lengths.mp3_padding(stream)
            yield from _without(padding, pyav_chunks(stream, MP3, self.name, self.live))
            return
        try:
            unread = yield from self._piped(stream.blocks())
        except LibsndfileError:
            raise needs_pyav(self.name, MP3) from None
        if unread > _TAG_BYTES:
            log.warning("%s: only the first of its joined parts was read; run `pip install av`.", self.name)

    def _of_ogg(self, link: ByteStream) -> Iterator[Chunk]:
        if not link.peek(36)[28:].startswith((b"OpusHead", b"\x01vorbis")):
            yield from pyav_chunks(link, OGG, self.name, self.live)
            return
        with tempfile.TemporaryFile() as copy:
            yield from self.with_fallback(self._piped(_copied(link.blocks(), copy), drain=True), copy, OGG)

    def _piped(
        self, blocks: Iterable[bytes], raw: RawFormat | None = None, drain: bool = False
    ) -> Generator[Chunk, None, int]:
        """libsndfile without seeking; returns how many bytes it left. `drain` takes all blocks on failure too."""
        with closing(Pipe(blocks)) as pipe:
            try:
                with SoundFile(pipe.descriptor, raw) as sound:
                    yield from sound.chunks(self.live)
            except LibsndfileError:
                if drain:
                    pipe.drain()
                raise
            return pipe.drain()

    def _spooled(self, blocks: Iterable[bytes], container: Container | None) -> Iterator[Chunk]:
        with spooled(blocks) as file:
            yield from self.of_file(file, container)


def plain_sound_file(file: IO[bytes], container: Container | None) -> SoundFile | None:
    """The file in libsndfile, if that can read all of it."""
    if container and container.demuxer not in _SNDFILE_DEMUXERS:
        return None
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        sound = SoundFile(file.fileno())
    except LibsndfileError:
        return None
    is_mpeg = sound.subtype.startswith("MPEG")  # libsndfile stops at a length that it guesses from the first frame
    seems_empty = sound.frames == 0 and os.fstat(file.fileno()).st_size > _HEADER_BYTES
    if is_mpeg or (seems_empty and container):
        sound.close()
        return None
    return sound


def refuse_as_raw(stream: ByteStream, name: str) -> None:
    """Compressed bytes that were taken for samples would decode as noise, with no error."""
    container = evident_container(stream)
    if container:
        raise DsrError(f"{name}: this is {container.name} audio, not raw samples; leave out the raw format")


def stream_of(file: IO[bytes], name: str) -> ByteStream:
    return ByteStream(blocks_of(file, name))


def _skip_tags(stream: ByteStream) -> None:
    while id3_size(stream):
        stream.skip(id3_size(stream))
        while stream.peek(1) == b"\0":  # padding that the tag does not count
            window = stream.peek(_TAG_BYTES)
            stream.skip(len(window) - len(window.lstrip(b"\0")))


def _without(unwanted: range, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    position = 0
    for rate, samples in chunks:
        cut = slice(max(0, unwanted.start - position), max(0, unwanted.stop - position))
        position += len(samples)
        yield Chunk(rate, np.delete(samples, cut, axis=0))


def _copied(blocks: Iterable[bytes], copy: IO[bytes]) -> Iterator[bytes]:
    for block in blocks:
        copy.write(block)
        yield block
