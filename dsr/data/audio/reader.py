"""Reads a recording, or a segment of it, into memory."""

import tempfile
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from dsr.data.audio.audio_file import AudioFile, as_recording, is_on_disk, opened
from dsr.data.audio.containers import MPEG
from dsr.data.audio.decoders import packet_seconds
from dsr.data.audio.recording import AudioSource, Channel, Recording
from dsr.data.resample import checked_rate, resample
from dsr.errors import DsrError

MAX_SAMPLES = 1 << 29
"""Of audio that is held whole, before and after resampling: 9 hours at 16 kHz."""
_UNCOUNTED_SAMPLES = 1 << 26  # more are taken only once the file is known to be within the limit
_MAX_PIPED_SAMPLES = 1 << 27


def read_audio(
    path: AudioSource, sample_rate: int, start: float = 0, end: float | None = None, channel: Channel = None
) -> np.ndarray:
    """Read the mono samples (sample,) from `start` to `end` seconds. `Downmix` explains `channel`."""
    sample_rate = checked_rate(sample_rate, "sample_rate")
    recording = as_recording(path)
    if channel is not None:
        recording = replace(recording, channel=channel)
    with opened(recording) as file:
        rate = file.sample_rate
        first = round(start * rate)
        stop = None if end is None else max(first, round(end * rate))
        limit = MAX_SAMPLES * rate // max(rate, sample_rate)
        if file.length is not None:
            _check_start(file, first, file.length)
            count = min(file.length, file.length if stop is None else stop) - first
            _check_size(file, count, limit)
            file.select(first, count)
            samples = _joined(list(file.blocks()))[:count]
        elif first and is_on_disk(recording):
            whole = _decoded_on_disk(recording, Path(file.name).stat().st_mtime_ns)
            _check_start(file, first, len(whole))
            _check_size(file, len(whole[first:stop]), limit)
            samples = np.array(whole[first:stop])
        else:
            samples = _read_in_order(file, recording, first, stop, limit)
    return resample(samples, rate, sample_rate)


def duration(audio: AudioSource) -> float:
    """The true length in seconds. Where a header may be wrong, the audio is decoded to find it."""
    with opened(audio) as file:
        return _seconds(file)


def estimated_duration(recording: Recording) -> float:
    """Find the length in seconds, from an MP3's frames without decoding them. That may be 0.2 s too long."""
    with opened(replace(recording, channel="mix") if recording.channel is None else recording) as file:
        if file.container != MPEG:
            return _seconds(file)
    with Path(file.name).open("rb") as data:
        return packet_seconds(data, MPEG, file.name)


def _seconds(file: AudioFile) -> float:
    length = _counted(file, MAX_SAMPLES) if file.length is None else file.length
    return length / file.sample_rate


def _read_in_order(file: AudioFile, recording: Recording, first: int, stop: int | None, limit: int) -> np.ndarray:
    """For audio of unknown length. Megabytes may decode to days of silence, so it is counted before it is held."""
    if not is_on_disk(recording):
        limit = min(limit, _MAX_PIPED_SAMPLES)
    counted = not is_on_disk(recording) or (stop is not None and stop <= limit)
    parts = []
    position = 0
    for block in file.blocks():
        if position + len(block) > first:
            parts.append(block[max(0, first - position) : None if stop is None else stop - position])
        position += len(block)
        if stop is not None and position >= stop:
            break
        _check_size(file, position - first, limit)
        if not counted and position > _UNCOUNTED_SAMPLES:
            with opened(recording) as again:
                _counted(again, limit)
            counted = True
    _check_start(file, first, position)
    return _joined(parts)


def _counted(file: AudioFile, limit: int) -> int:
    count = 0
    for block in file.blocks():
        count += len(block)
        _check_size(file, count, limit)
    return count


@lru_cache(maxsize=64)
def _decoded_on_disk(recording: Recording, modified: int) -> np.ndarray:
    """All samples, in a temporary file. Segments of an MP3 would otherwise each be decoded from its start."""
    with opened(recording) as file, tempfile.TemporaryFile() as copy:
        count = 0
        for block in file.blocks():
            count += len(block)
            _check_size(file, count, MAX_SAMPLES)
            copy.write(block.tobytes())
        copy.flush()
        return np.memmap(copy, np.float32, "r") if count else np.zeros(0, np.float32)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.float32), *parts])


def _check_start(file: AudioFile, first: int, length: int) -> None:
    if not 0 <= first <= length:
        rate = file.sample_rate
        raise DsrError(f"{file.name}: ends at {length / rate:.2f} s, before {first / rate:g} s; correct the segment")


def _check_size(file: AudioFile, count: int, limit: int) -> None:
    if count > limit:
        minutes = limit / file.sample_rate / 60
        raise DsrError(f"{file.name}: lasts over {minutes:.0f} minutes, too long to hold whole; cut it into segments")
