"""The two decoders: libsndfile, and FFmpeg through PyAV for what that cannot read whole."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np
import soundfile

from dsr.console import log
from dsr.data.audio.byte_reader import ByteReader
from dsr.data.audio.containers import SPHERE, Container
from dsr.data.audio.recording import SUBTYPES, RawFormat
from dsr.errors import DsrError

if TYPE_CHECKING:
    import av

_CHUNK_VALUES = 1 << 18
_LIVE_CHUNKS_A_SECOND = 50
_MAX_FAILURES_IN_A_ROW = 1000
_AMR_PAUSE_BYTES = 6
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,eac3,flac,flv,g722,gsm,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,qcp,"
    "rm,shn,tta,w64,wav,wv"
)
_ONE_FILE = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}  # a playlist would open other files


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


def pyav_chunks(
    source: ByteReader | IO[bytes], container: Container | None, name: str, live: bool, demuxer: str | None = None
) -> Iterator[Chunk]:
    """Decode the first audio track. Its rate and channels may change on the way, as in files that were joined."""
    with _audio_track(source, container, name, demuxer) as track:
        yield from _gathered(_frames(track, container, name), live)


def packet_seconds(file: IO[bytes], container: Container, name: str) -> float:
    """Add up the lengths of the packets, without decoding them."""
    with _audio_track(file, container, name) as track:
        return float(sum(packet.duration or 0 for packet in track.container.demux(track)) * track.time_base)


def is_compressed(head: bytes) -> bool:
    """Tell whether these bytes start with packets that FFmpeg decodes, one after the other."""
    try:
        with _audio_track(io.BytesIO(head), None, "") as track:
            packets = [packet for packet in track.container.demux(track) if packet.size][:-1]
            is_raw = track.container.format.name in ("gsm", "g722")
            return not is_raw and len(packets) > 2 and all(packet.decode() for packet in packets[1:])
    except DsrError:
        return False


@contextmanager
def _audio_track(
    source: ByteReader | IO[bytes], container: Container | None, name: str, demuxer: str | None = None
) -> Iterator[Any]:
    import av

    try:
        with av.open(_Unnamed(source), "r", demuxer, _ONE_FILE, metadata_errors="ignore") as file:
            if not file.streams.audio or file.streams.audio[0].codec_context is None:
                raise DsrError(f"{name}: it has no audio track that FFmpeg decodes; convert it to WAV or FLAC")
            yield file.streams.audio[0]
    except av.FFmpegError as error:
        raise undecodable(name, container, error.strerror or "") from None


def undecodable(name: str, container: Container | None, cause: str) -> DsrError:
    start = f"{name}: cannot be read as audio ({cause.rstrip('.')})"
    if container is None:
        return DsrError(f"{start}; convert it to WAV or FLAC, or if it is samples with no header, state its raw format")
    if container == SPHERE:
        return DsrError(f"{start}; if it is compressed with shorten, run `sph2pipe -f wav NAME.wv1 NAME.wav`")
    return DsrError(f"{start}; this {container.name} file is damaged or unfinished, so copy or save it again")


class _Unnamed:
    """A source for PyAV with no name to resolve paths from, whose failed seeks are results rather than exceptions."""

    def __init__(self, source: ByteReader | IO[bytes]) -> None:
        self.read = source.read
        if isinstance(source, ByteReader):
            return

        def seek(offset: int, whence: int) -> int:
            try:
                return source.seek(offset, whence)
            except (OSError, ValueError):
                return -1

        self.seek = seek
        self.tell = source.tell


def _frames(track: Any, container: Container | None, name: str) -> Iterator["av.AudioFrame"]:
    """Skips packets that do not decode, such as a tag between joined files."""
    import av

    decoded = 0
    skipped = 0
    in_a_row = 0
    for packet in track.container.demux(track):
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
