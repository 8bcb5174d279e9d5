"""The two decoders: libsndfile, and FFmpeg through PyAV for what that cannot read whole."""

import os
import re
from collections.abc import Iterator
from importlib.util import find_spec
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
import soundfile

from dsr.console import log
from dsr.data.audio.byte_stream import ByteStream
from dsr.data.audio.containers import SPHERE, Container
from dsr.data.audio.recording import SUBTYPES, RawFormat
from dsr.errors import DsrError

if TYPE_CHECKING:
    import av

_CHUNK_VALUES = 1 << 18
_LIVE_CHUNKS_A_SECOND = 50
_MAX_FAILURES_IN_A_ROW = 1000
_AMR_PAUSE_BYTES = 6


class Chunk(NamedTuple):
    sample_rate: int
    samples: np.ndarray
    """(sample, channel), float32."""


class SoundFile(soundfile.SoundFile):
    """libsndfile on a copy of a descriptor. It never gets a name, from which soundfile would guess a format."""

    def __init__(self, descriptor: int, raw: RawFormat | None = None) -> None:
        if raw is None:
            super().__init__(os.dup(descriptor))
            return
        endian = {"le": "LITTLE", "be": "BIG"}.get(raw.encoding[-2:], "FILE")
        super().__init__(os.dup(descriptor), "r", raw.sample_rate, raw.channels, SUBTYPES[raw.encoding], endian, "RAW")

    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each read, which is slow in Ogg and changes the samples of lossy formats."""
        return False

    @property
    def can_seek(self) -> bool:
        return super().seekable()

    def chunks(self, live: bool = False, count: float = float("inf")) -> Iterator[Chunk]:
        """The next `count` samples. The first chunk is empty, and tells the rate before any audio has come."""
        yield Chunk(self.samplerate, np.zeros((0, self.channels), np.float32))
        size = _chunk_size(self.samplerate, self.channels, live)
        while count > 0:
            wanted = int(min(size, count))
            samples = self.read(wanted + wanted % 2 if self.subtype == "VOX_ADPCM" else wanted, "float32", True)
            if not len(samples):
                return
            count -= len(samples)
            yield Chunk(self.samplerate, samples)


def has_pyav() -> bool:
    return find_spec("av") is not None


def pyav_chunks(source: ByteStream | IO[bytes], container: Container, name: str, live: bool) -> Iterator[Chunk]:
    """The first audio stream. Its rate and channels may change on the way, as in files that were joined."""
    if not container.demuxer:
        raise DsrError(f"{name}: this is {container.name} audio, which cannot be read; convert it to WAV or FLAC")
    if not has_pyav():
        raise needs_pyav(name, container)
    import av

    try:
        with av.open(_Unnamed(source), "r", container.demuxer, metadata_errors="ignore") as file:
            if not file.streams.audio:
                raise DsrError(f"{name}: this {container.name} file has no audio track; check the path")
            yield from _gathered(_frames(file, container, name), live)
    except av.FFmpegError as error:
        raise undecodable(name, container, error.strerror or "") from None


def needs_pyav(name: str, container: Container) -> DsrError:
    remedy = "run `pip install av`, or convert it with `ffmpeg -i FILE NEW.wav`"
    return DsrError(f"{name}: this {container.name} file needs PyAV; {remedy}")


def undecodable(name: str, container: Container | None, cause: str) -> DsrError:
    start = f"{name}: cannot be read as audio ({cause.rstrip('.')})"
    if container is None:
        return DsrError(f"{start}; convert it to WAV or FLAC, or if it is samples with no header, state its raw format")
    if container == SPHERE:
        return DsrError(f"{start}; if it is compressed with shorten, run `sph2pipe -f wav NAME.wv1 NAME.wav`")
    return DsrError(f"{start}; this {container.name} file is damaged or unfinished, so copy or save it again")


class _Unnamed:
    """A source for PyAV with no name to resolve paths from, whose failed seeks are results rather than exceptions."""

    def __init__(self, source: ByteStream | IO[bytes]) -> None:
        self.read = source.read
        if isinstance(source, ByteStream):
            return

        def seek(offset: int, whence: int) -> int:
            try:
                return source.seek(offset, whence)
            except (OSError, ValueError):
                return -1

        self.seek = seek
        self.tell = source.tell


def _frames(file: "av.container.InputContainer", container: Container, name: str) -> Iterator["av.AudioFrame"]:
    """Skips packets that do not decode, such as a tag between joined files."""
    import av

    track = file.streams.audio[0]
    if track.codec_context is None:
        raise DsrError(f"{name}: FFmpeg has no decoder for this {container.name} file; convert it to WAV or FLAC")
    decoded = 0
    skipped = 0
    in_a_row = 0
    for packet in file.demux(track):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if track.codec_context.name.startswith("amr") and packet.size <= _AMR_PAUSE_BYTES:
                decoded += 1
                yield _amr_pause(track.codec_context.sample_rate)
                continue
            if not re.search(rb"ID3[\x02-\x04]\0|^TAG|^APETAGEX", bytes(packet)):
                skipped += 1
            in_a_row += 1
            if in_a_row > _MAX_FAILURES_IN_A_ROW:
                raise
            continue
        in_a_row = 0
        decoded += len(frames)
        yield from frames
    if not decoded:
        raise undecodable(name, container, "no frame of it decodes")
    if skipped:
        log.warning(
            "%s: %d of its %d packets are damaged or not audio, and were skipped.", name, skipped, decoded + skipped
        )


def _amr_pause(sample_rate: int) -> "av.AudioFrame":
    """20 ms of silence. A phone sends comfort noise or nothing in pauses, and FFmpeg decodes neither."""
    import av

    frame = av.AudioFrame.from_ndarray(np.zeros((1, sample_rate // 50), np.float32), "fltp", "mono")
    frame.sample_rate = sample_rate
    return frame


def _gathered(frames: Iterator["av.AudioFrame"], live: bool) -> Iterator[Chunk]:
    """Joins frames of one format into chunks, since each chunk costs time further on."""
    import av

    converter = None
    current = None
    for frame in frames:
        layout = (frame.sample_rate, frame.layout.name, frame.format.name)
        if converter is None or layout != current:
            if converter is not None:
                yield from map(_chunk, converter.resample(None))
            size = _chunk_size(frame.sample_rate, len(frame.layout.channels), live)
            converter = av.AudioResampler("flt", frame_size=size)
            current = layout
        frame.pts = None
        yield from map(_chunk, converter.resample(frame))
    if converter is not None:
        yield from map(_chunk, converter.resample(None))


def _chunk(frame: "av.AudioFrame") -> Chunk:
    return Chunk(frame.sample_rate, frame.to_ndarray().reshape(frame.samples, -1))


def _chunk_size(sample_rate: int, channels: int, live: bool) -> int:
    size = _CHUNK_VALUES // max(1, channels)
    return max(1, min(size, sample_rate // _LIVE_CHUNKS_A_SECOND)) if live else size
