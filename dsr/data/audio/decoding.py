"""Chooses the decoder for each format, so that a file gives the same samples by name and through a pipe."""

import io
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO

import numpy as np
import soundfile
from soundfile import LibsndfileError

from dsr.data.audio import lengths
from dsr.data.audio.byte_reader import ByteReader, Pipe, spooled
from dsr.data.audio.containers import (
    AU,
    FLAC,
    MPEG,
    OGG,
    SEEKING,
    SPHERE,
    WAV,
    WEBM,
    Container,
    container_of,
    skip_tags,
)
from dsr.data.audio.decoders import Chunk, SoundFile, pyav_chunks, undecodable
from dsr.data.audio.recording import RawFormat

HEADER_BYTES = 8192
"""A larger file with no samples has a wrong header."""
_UNRECOGNISED = 1  # libsndfile's error code


@dataclass(frozen=True)
class Decoder:
    """Decodes one recording into chunks."""

    name: str
    live: bool
    """Whether the audio may still be arriving, so that chunks must be short."""

    def of_raw(self, stream: ByteReader, raw: RawFormat) -> Iterator[Chunk]:
        if raw.encoding in ("gsm", "vox"):  # libsndfile needs their length
            with spooled(stream.blocks()) as file, SoundFile(file.fileno(), raw) as sound:
                yield from sound.chunks()
        else:
            yield from self._piped(stream.blocks(), raw)

    def of_stream(self, stream: ByteReader) -> Iterator[Chunk]:
        """Decode all parts of a stream, in one pass."""
        skip_tags(stream)
        container = container_of(stream)
        while True:
            try:
                yield from self._of_part(stream, container)
            except LibsndfileError as error:
                raise undecodable(self.name, container, error.error_string) from None
            container = container_of(stream)
            if container not in (WAV, FLAC, OGG):
                return

    def of_file(self, file: IO[bytes], container: Container | None) -> Iterator[Chunk]:
        """Decode a file in one part, which the decoder may seek in."""
        sound = plain_sound_file(file, container)
        if sound:
            with sound:
                yield from self.past_damage(sound.chunks(), file, container)
        else:
            file.seek(0)
            yield from pyav_chunks(file, container, self.name, live=False)

    def past_damage(
        self, chunks: Iterator[Chunk], file: IO[bytes], container: Container | None, start: float = 0.0
    ) -> Iterator[Chunk]:
        """Pass on libsndfile's chunks, from `start` seconds. It stops at a damaged packet, which FFmpeg can skip."""
        try:
            for chunk in chunks:
                start += len(chunk.samples) / chunk.sample_rate
                yield chunk
        except LibsndfileError:
            file.seek(0)
            for rate, samples in pyav_chunks(file, container, self.name, live=False):
                yield Chunk(rate, samples[max(0, round(start * rate)) :])
                start -= len(samples) / rate

    def _of_part(self, stream: ByteReader, container: Container | None) -> Iterator[Chunk]:
        if container == WAV and lengths.is_pcm_wav(stream):
            yield from self._piped(lengths.wav_part(stream))
        elif container == WAV:
            yield from self._spooled(lengths.wav_part(stream), WAV)
        elif container == OGG:
            yield from self._of_ogg(ByteReader(lengths.ogg_part(stream)))
        elif container == FLAC:
            yield from pyav_chunks(ByteReader(lengths.flac_part(stream)), FLAC, self.name, self.live)
        elif container == AU and stream.peek(16)[15:] not in b"\x17\x18\x19\x1a":  # those are ADPCM
            yield from self._piped(stream.blocks())
        elif container in (AU, SPHERE, *SEEKING) or (container is None and _is_libsndfiles(stream.peek(HEADER_BYTES))):
            yield from self._spooled(stream.blocks(), container)
        else:
            padding = lengths.mp3_padding(stream)
            yield from _without(padding, pyav_chunks(stream, container, self.name, self.live))

    def _of_ogg(self, link: ByteReader) -> Iterator[Chunk]:
        if not link.peek(36)[28:].startswith((b"OpusHead", b"\x01vorbis")):
            yield from pyav_chunks(link, OGG, self.name, self.live)
            return
        with tempfile.TemporaryFile() as copy:
            yield from self.past_damage(self._piped(_copied(link.blocks(), copy), drain=True), copy, OGG)

    def _piped(self, blocks: Iterable[bytes], raw: RawFormat | None = None, drain: bool = False) -> Iterator[Chunk]:
        """Decode with libsndfile, without seeking. `drain` takes all blocks on failure too."""
        with closing(Pipe(blocks)) as pipe:
            try:
                with SoundFile(pipe.descriptor, raw) as sound:
                    yield from sound.chunks(self.live)
            except LibsndfileError:
                if drain:
                    pipe.drain()
                raise
            pipe.drain()

    def _spooled(self, blocks: Iterable[bytes], container: Container | None) -> Iterator[Chunk]:
        with spooled(blocks) as file:
            yield from self.of_file(file, container)


def plain_sound_file(file: IO[bytes], container: Container | None) -> SoundFile | None:
    """Open the file in libsndfile, if that can read all of it."""
    if container in (*SEEKING, WEBM, MPEG):
        return None
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        sound = SoundFile(file.fileno())
    except LibsndfileError:
        return None
    is_mpeg = sound.subtype.startswith("MPEG")  # libsndfile stops at a length that it guesses from the first frame
    seems_empty = sound.frames == 0 and os.fstat(file.fileno()).st_size > HEADER_BYTES
    if is_mpeg or seems_empty:
        sound.close()
        return None
    return sound


def _is_libsndfiles(head: bytes) -> bool:
    """Tell whether libsndfile knows the header, as for AIFF, Core Audio or RF64."""
    try:
        soundfile.info(io.BytesIO(head))
    except LibsndfileError as error:
        return error.code != _UNRECOGNISED
    return True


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
