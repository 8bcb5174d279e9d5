"""Tells audio formats apart by their first bytes."""

import re
from pathlib import Path
from typing import NamedTuple

from dsr.data.audio.byte_stream import ByteStream, blocks_of


class Container(NamedTuple):
    name: str
    demuxer: str
    """FFmpeg's name for it. FFmpeg is never left to guess, since a playlist would make it open other files."""
    streams: bool = False
    """Whether it can be decoded without seeking."""


class _Frame(NamedTuple):
    size: int
    seconds: float


WAV = Container("WAV", "wav", streams=True)
FLAC = Container("FLAC", "flac", streams=True)
OGG = Container("Ogg", "ogg", streams=True)
MP3 = Container("MP3", "mp3", streams=True)
AAC = Container("AAC", "aac", streams=True)
AU = Container("Sun audio", "au", streams=True)
GSM = Container("GSM 06.10", "gsm", streams=True)
G722 = Container("G.722", "g722", streams=True)
SPHERE = Container("SPHERE", "nistsphere")

_SIGNATURES = {
    rb"RIFF....WAVE": WAV,
    rb"fLaC": FLAC,
    rb"OggS\0": OGG,
    rb"\.snd": AU,
    rb"NIST_1A": SPHERE,
    rb"(RF64|BW64|RIFX)....WAVE": Container("WAV", "wav"),
    rb"riff\x2e\x91\xcf\x11": Container("Wave64", "w64"),
    rb"FORM....AIF[FC]": Container("AIFF", "aiff"),
    rb"caff\0\x01": Container("Core Audio", "caf"),
    rb"....(ftyp|moov|mdat|wide)": Container("MP4 (M4A, 3GP or MOV)", "mov"),
    rb"\x1a\x45\xdf\xa3": Container("WebM or Matroska", "matroska", streams=True),
    rb"#!AMR": Container("AMR", "amr", streams=True),
    rb"\x30\x26\xb2\x75\x8e\x66": Container("WMA", "asf"),
    rb"RIFF....AVI ": Container("AVI", "avi"),
    rb"RIFF....QLCM": Container("QCP", "qcp"),
    rb"FLV\x01": Container("Flash video", "flv", streams=True),
    rb"\0\0\x01\xba[\x21-\x7f]": Container("MPEG program stream", "mpeg"),
    rb"\x47\x40[\0\x11].{185}\x47.{187}\x47": Container("MPEG transport stream", "mpegts", streams=True),
    rb"\x0b\x77..[\0-\x25\x40-\x65\x80-\xa5][\x30\x40]": Container("AC-3", "ac3", streams=True),
    rb"wvpk": Container("WavPack", "wv"),
    rb"MAC [\0-\xff]\x0f": Container("Monkey's Audio", "ape"),
    rb"TTA1": Container("True Audio", "tta"),
    rb"ajkg": Container("Shorten", "shn"),
    rb"[\x02\x03]dss": Container("DSS", "dss"),
    rb"\.RMF": Container("RealMedia", "rm"),
    rb"\x02?#!SILK": Container("SILK", ""),
}
_HEAD_BYTES = 400
_FRAMES_IN_A_ROW = 4
_MAX_FRAME_BYTES = 2048  # a recording of a broadcast may start inside a frame
_GSM_FRAME_BYTES = 33
_MPEG1_KBITS = {
    2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
}
_MPEG2_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MPEG_RATES = {3: (44100, 48000, 32000, 0), 2: (22050, 24000, 16000, 0), 0: (11025, 12000, 8000, 0)}


def id3_size(stream: ByteStream) -> int:
    """The bytes of the ID3v2 tag that comes next, or 0."""
    head = stream.peek(10)
    if not re.match(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", head, re.DOTALL):
        return 0
    size = sum(byte << shift for byte, shift in zip(head[6:], (21, 14, 7, 0), strict=True))
    has_footer = head[5] & 0x10
    return size + (20 if has_footer else 10)


def evident_container(stream: ByteStream) -> Container | None:
    """The format that the stream's very start shows. Raw samples are not mistaken for one."""
    head = stream.peek(_HEAD_BYTES)
    for signature, container in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return container
    return MP3 if id3_size(stream) else _frames_at(stream, 0)


def likely_container(stream: ByteStream) -> Container | None:
    """A format that has frames and no header, wherever its first frame starts."""
    for sync in re.finditer(rb"\xff(?=[\xe0-\xff])", stream.peek(_MAX_FRAME_BYTES)):
        container = _frames_at(stream, sync.start())
        if container:
            return container
    head = stream.peek(12 * _GSM_FRAME_BYTES)
    marks = {byte >> 4 for byte in head[::_GSM_FRAME_BYTES]}
    others = {byte >> 4 for byte in head}  # quiet A-law has that mark in most bytes
    is_gsm = len(head) == 12 * _GSM_FRAME_BYTES and marks == {0xD} and len(others) > 6
    return GSM if is_gsm else None


def mp3_seconds(path: Path) -> float | None:
    """The length of all frames, or None if there is more in the file than frames and tags."""
    seconds = 0.0
    with path.open("rb") as file:
        file.seek(id3_size(ByteStream(blocks_of(file, str(path)))))
        while True:
            header = file.read(4)
            frame = _mpeg_frame(header) if len(header) == 4 and header[0] == 0xFF else None
            if frame is None:
                return seconds if len(file.read(_MAX_FRAME_BYTES)) < _MAX_FRAME_BYTES else None
            seconds += frame.seconds
            file.seek(frame.size - 4, 1)


def _frames_at(stream: ByteStream, start: int) -> Container | None:
    """MP3 or AAC, if several frame headers follow one another from `start`."""
    for container, frame_size in ((MP3, _mpeg_frame_size), (AAC, _adts_frame_size)):
        position = start
        versions = set()
        for _ in range(_FRAMES_IN_A_ROW):
            header = stream.peek(position + 6)[position:]
            size = frame_size(header) if len(header) == 6 and header[0] == 0xFF else 0
            if not size:
                break
            versions.add(header[1] >> 1)
            position += size
        else:
            if len(versions) == 1:
                return container
    return None


def _mpeg_frame_size(header: bytes) -> int:
    frame = _mpeg_frame(header)
    return frame.size if frame else 0


def _mpeg_frame(header: bytes) -> _Frame | None:
    """Of layers II and III, after ISO 11172-3 and 13818-3."""
    version = header[1] >> 3 & 3
    layer = 4 - (header[1] >> 1 & 3)
    if header[1] < 0xE0 or version not in _MPEG_RATES or layer not in _MPEG1_KBITS:
        return None
    is_mpeg1 = version == 3
    kbits = (_MPEG1_KBITS[layer] if is_mpeg1 else _MPEG2_KBITS)[header[2] >> 4]
    rate = _MPEG_RATES[version][header[2] >> 2 & 3]
    if not kbits or not rate:
        return None
    samples = 1152 if is_mpeg1 or layer == 2 else 576
    padding = header[2] >> 1 & 1
    return _Frame(samples * 125 * kbits // rate + padding, samples / rate)


def _adts_frame_size(header: bytes) -> int:
    """Of AAC's transport stream; 0 if this is no header."""
    rate_index = header[2] >> 2 & 15
    if header[1] & 0xF6 != 0xF0 or rate_index > 12:
        return 0
    size = int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF
    return size if size > 7 else 0
