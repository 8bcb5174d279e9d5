"""The formats that get treatment of their own. libsndfile and FFmpeg tell all others apart themselves."""

import re
from typing import NamedTuple

from dsr.data.audio.byte_reader import ByteReader


class Container(NamedTuple):
    name: str
    signature: bytes
    """A pattern for its first bytes."""


WAV = Container("WAV", rb"RIFF....WAVE")
FLAC = Container("FLAC", rb"fLaC")
OGG = Container("Ogg", rb"OggS\0")
AU = Container("Sun audio", rb"\.snd")
SPHERE = Container("SPHERE", rb"NIST_1A")
MP4 = Container("MP4 (M4A, 3GP or MOV)", rb"....(ftyp|moov|mdat|wide)")
LOSSLESS = Container("WavPack or APE", rb"wvpk|MAC ")
WEBM = Container("WebM or Matroska", rb"\x1a\x45\xdf\xa3")
MPEG = Container("MP3 or AAC", rb"ID3[\x02-\x04]\0|\xff[\xe2-\xfd]")
SEEKING = (MP4, LOSSLESS)
"""FFmpeg cannot read these from a pipe."""


def container_of(stream: ByteReader) -> Container | None:
    """Tell the format from the bytes that come next."""
    head = stream.peek(12)
    known = (WAV, FLAC, OGG, AU, SPHERE, MP4, LOSSLESS, WEBM, MPEG)
    return next((container for container in known if re.match(container.signature, head, re.DOTALL)), None)


def skip_tags(stream: ByteReader) -> None:
    """Skip ID3v2 tags, and any padding that they do not count."""
    while re.match(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", stream.peek(10), re.DOTALL):
        head = stream.take(10)
        footer = 10 if head[5] & 0x10 else 0
        stream.skip(footer + sum(byte << shift for byte, shift in zip(head[6:], (21, 14, 7, 0), strict=True)))
        while stream.peek(1) == b"\0":
            window = stream.peek(4096)
            stream.skip(len(window) - len(window.lstrip(b"\0")))
