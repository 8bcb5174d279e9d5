"""The one audio reader. Samples are mono float32 arrays (sample,) in [-1, 1]. Importing it needs no torch."""

from dsr.data.audio.audio_file import AudioFile, opened
from dsr.data.audio.reader import duration, estimated_duration, read_audio
from dsr.data.audio.recording import Audio, AudioSource, Channel, RawFormat, Recording, is_audio_source
from dsr.data.audio.samples import as_samples
from dsr.data.resample import resample

__all__ = [
    "Audio",
    "AudioFile",
    "AudioSource",
    "Channel",
    "RawFormat",
    "Recording",
    "as_samples",
    "duration",
    "estimated_duration",
    "is_audio_source",
    "opened",
    "read_audio",
    "resample",
]
