"""The ways to say where audio is."""

import os
import re
from dataclasses import dataclass
from typing import BinaryIO, Literal, NamedTuple, TypeGuard

from numpy.typing import ArrayLike

from dsr.errors import DsrError

SUBTYPES = {
    "u8": "PCM_U8",
    "s8": "PCM_S8",
    "mulaw": "ULAW",
    "alaw": "ALAW",
    "s16le": "PCM_16",
    "s16be": "PCM_16",
    "s24le": "PCM_24",
    "s24be": "PCM_24",
    "s32le": "PCM_32",
    "s32be": "PCM_32",
    "f32le": "FLOAT",
    "f32be": "FLOAT",
    "gsm": "GSM610",
    "vox": "VOX_ADPCM",
}
"""libsndfile's name for each encoding of raw audio."""

Channel = int | Literal["mix"] | None
"""A channel, counted from 0; `mix` for the mean of all; or None for their mean, if they hold one talker."""


class RawFormat(NamedTuple):
    """The format of samples that have no header."""

    sample_rate: int
    encoding: str = "s16le"
    channels: int = 1

    @classmethod
    def parse(cls, text: str | int) -> "RawFormat":
        """Parse `RATE[:ENCODING[:CHANNELS]]`.

        >>> RawFormat.parse("8000:mulaw")
        RawFormat(sample_rate=8000, encoding='mulaw', channels=1)
        """
        match = re.fullmatch(rf"([1-9]\d{{2,5}})(?::({'|'.join(SUBTYPES)})(?::([1-8]))?)?", str(text))
        if not match:
            raise DsrError(f"raw={text}: write RATE[:ENCODING[:CHANNELS]], with one of {', '.join(SUBTYPES)}")
        return cls(int(match[1]), match[2] or "s16le", int(match[3] or 1))


@dataclass(frozen=True)
class Recording:
    """A file, `-` for standard input, a binary file object, or a shell command that writes audio to its output."""

    source: str | os.PathLike[str] | BinaryIO
    raw: RawFormat | None = None
    is_command: bool = False
    channel: Channel = None

    def __str__(self) -> str:
        if isinstance(self.source, str | os.PathLike):
            return "standard input" if self.source == "-" else str(self.source)
        name = getattr(self.source, "name", None)
        return name if isinstance(name, str) else "the file object"


AudioSource = str | os.PathLike[str] | BinaryIO | Recording
"""Audio that has yet to be decoded."""

Audio = AudioSource | ArrayLike
"""That, or samples as anything that numpy can read."""


def is_audio_source(audio: object) -> TypeGuard[AudioSource]:
    """Whether `audio` is for `opened`, rather than for `as_samples`."""
    return isinstance(audio, str | os.PathLike | Recording) or hasattr(audio, "read")
