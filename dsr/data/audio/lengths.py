"""Finds where audio really ends.

A program that writes to a pipe or is stopped leaves a wrong length in the header, and files may be joined end to end.
libsndfile believes the first header, so it gets a file as it is only if `is_plain`, and otherwise part by part.
"""

import mmap
import re
import struct
from collections.abc import Iterator
from typing import IO

from dsr.data.audio.byte_reader import ByteReader
from dsr.data.audio.containers import FLAC, OGG, WAV, Container

_UNKNOWN_LENGTH = b"\xff" * 4
_MAX_CHUNK_BYTES = 1 << 26
_STRAY_BYTES = 64  # fewer than these after the samples are not audio
_PCM_FORMATS = (1, 3, 6, 7)  # integers, floats, A-law and mu-law
_EXTENSIBLE = 0xFFFE
_MP3_DECODER_DELAY = 529
_OGG_HEADER_BYTES = 27
_OGG_FIRST_PAGE = b"OggS\0\x02"
_FLAC_BLOCK_SIZES = (0, 192, 576, 1152, 2304, 4608, 0, 0, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768)
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")


def is_plain(file: IO[bytes], container: Container | None) -> bool:
    """Whether a file on disk is in one part, whose header does not hide any of it."""
    checks = {WAV: _is_plain_wav, FLAC: _is_plain_flac, OGG: _is_plain_ogg}
    if container is None or container not in checks:
        return True
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return checks[container](data)


def _is_plain_wav(data: mmap.mmap) -> bool:
    position = 12
    while position + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, position)
        position += 8 + size + size % 2
        if name == b"data":
            rest = data[position : position + _STRAY_BYTES]
            if size == 0 and rest:
                return False
            return len(rest) < _STRAY_BYTES or (_is_metadata(rest) and data.find(b"WAVEfmt ", position) < 0)
        if not any(name):
            break
    return True


def _is_plain_ogg(data: mmap.mmap) -> bool:
    return data.find(_OGG_FIRST_PAGE, 1) < 0


def _is_plain_flac(data: mmap.mmap) -> bool:
    """Whether the frames are numbered from 0 to the last that the header's length needs."""
    block_size = int.from_bytes(data[10:12], "big")
    length = int.from_bytes(data[21:26], "big") % (1 << 36)
    if not block_size or not 0 < length <= block_size * 0x10FFFF or data.find(b"fLaC\0\0\0\x22", 1) >= 0:
        return False
    position = 4
    is_last = False
    while not is_last and position + 4 <= len(data):  # the metadata blocks
        is_last = data[position] >= 0x80
        position += 4 + int.from_bytes(data[position + 1 : position + 4], "big")
    last = (length - 1) // block_size
    largest_frame = int.from_bytes(data[15:18], "big") or 1 << 16
    tail = data[-largest_frame - 1024 :]
    starts_at_zero = data[position + 4 : position + 5] == b"\0"
    ends_as_stated = length - last * block_size in _flac_block_sizes(tail, last)
    return starts_at_zero and ends_as_stated and not _flac_block_sizes(tail, last + 1)


def _flac_block_sizes(data: bytes, number: int) -> list[int]:
    """The count of samples in all that looks like the header of the frame with this number (RFC 9639, 9.1)."""
    coded_number = chr(number).encode("utf-8", "surrogatepass")
    sizes = []
    for header in re.finditer(rb"\xff\xf8(?=(.).(.{1,6}))", data, re.DOTALL):
        if header[2].startswith(coded_number):
            code = header[1][0] >> 4
            stated = header[2][len(coded_number) :][: code - 5]
            sizes.append(int.from_bytes(stated, "big") + 1 if code in (6, 7) else _FLAC_BLOCK_SIZES[code])
    return sizes


def flac_part(stream: ByteReader) -> Iterator[bytes]:
    """The next FLAC file, with its length marked as unknown."""
    head = bytearray(stream.take(26))
    if len(head) == 26:
        head[21] &= 0xF0
        head[22:] = bytes(4)
    yield bytes(head)
    while True:
        window = stream.peek(1024)
        start = _FLAC_START.search(window)
        if start or len(window) < 1024:
            yield stream.take(start.start() if start else len(window))
            return
        yield stream.take(len(window) - 8)


def ogg_part(stream: ByteReader) -> Iterator[bytes]:
    """The pages of the next link of an Ogg chain. A link starts with the first pages of its streams."""
    past_first_pages = False
    while True:
        header = stream.peek(_OGG_HEADER_BYTES)
        if len(header) < _OGG_HEADER_BYTES:
            stream.skip(len(header))
            return
        if not header.startswith(b"OggS"):
            found = header.find(b"OggS")
            stream.skip(found if found > 0 else _OGG_HEADER_BYTES - 3)
            continue
        is_first_page = header.startswith(_OGG_FIRST_PAGE)
        if is_first_page and past_first_pages:
            return
        past_first_pages = not is_first_page
        segments = stream.peek(_OGG_HEADER_BYTES + header[-1])[_OGG_HEADER_BYTES:]
        size = _OGG_HEADER_BYTES + len(segments) + sum(segments)
        next_link = stream.peek(size).find(_OGG_FIRST_PAGE, 1)  # where a recording was cut inside a page
        yield stream.take(next_link if next_link > 0 else size)


def mp3_padding(stream: ByteReader) -> range:
    """The decoded samples with which the encoder filled the last frame, by the Xing header and its LAME tag.

    FFmpeg drops them only if it can seek. Audio that was joined on after them is kept.
    """
    head = stream.peek(200)
    xing = re.search(rb"(Xing|Info)\0\0\0\x0f(.{4}).{108}(LAME|Lavf|Lavc).{17}(...)", head, re.DOTALL)
    if not xing:
        return range(0)
    is_mpeg1 = head[1] & 0x08
    coded = int.from_bytes(xing[2], "big") * (1152 if is_mpeg1 else 576)
    delay, padding = divmod(int.from_bytes(xing[4], "big"), 1 << 12)
    return range(coded - delay - padding, coded - delay - _MP3_DECODER_DELAY)


def is_pcm_wav(stream: ByteReader) -> bool:
    """Whether the WAV file that comes next is uncompressed."""
    head = stream.peek(400)
    start = head.find(b"fmt ") + 8
    tag = int.from_bytes(head[start : start + 2], "little")
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(head[start + 24 : start + 26], "little")
    return tag in _PCM_FORMATS


def wav_part(stream: ByteReader) -> Iterator[bytes]:
    """The next WAV file, with its length marked as unknown and nothing after its samples."""
    stream.skip(12)
    yield b"RIFF" + _UNKNOWN_LENGTH + b"WAVE"
    while True:
        header = stream.take(8)
        if len(header) < 8 or not any(header):
            return
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            break
        if name in (b"fmt ", b"fact"):
            yield header
            yield from stream.blocks(size + size % 2)
        else:
            stream.skip(size + size % 2)
    yield b"data" + _UNKNOWN_LENGTH
    yield from stream.blocks(size)
    rest = stream.peek(_STRAY_BYTES + 1)
    if size % 2 and _is_metadata(rest[1:]):
        stream.skip(1)
    elif not _is_metadata(rest) and (size == 0 or len(rest) >= _STRAY_BYTES):
        yield from stream.blocks()
    while stream.peek(1) and not stream.peek(4).startswith(b"RIFF"):
        size = int.from_bytes(stream.take(8)[4:], "little")
        stream.skip(size + size % 2 if size else 1 << 62)


def _is_metadata(data: bytes) -> bool:
    """Whether a RIFF chunk or a tag starts here, rather than more samples."""
    if re.match(rb"RIFF|ID3[\x02-\x04]\0|TAG[\0 -~]{8}|APETAGEX", data):
        return True
    return bool(re.match(rb"[\w ]{4}", data)) and int.from_bytes(data[4:8], "little") < _MAX_CHUNK_BYTES
