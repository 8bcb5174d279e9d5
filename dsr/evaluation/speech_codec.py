"""Codec 2 and Opus, through their command-line tools: the baselines that send audio instead of posteriors."""

import shutil
import subprocess
from dataclasses import replace
from typing import Literal

import numpy as np

from dsr.data.audio import resample
from dsr.data.corpus import Utterance
from dsr.errors import DsrError

SpeechCodecName = Literal["codec2_700c", "codec2_1200", "codec2_3200", "opus_6000"]

_RATE = 8000
_PEAK = 16_000  # every utterance is brought to this level, as a radio's gain control would
_FLUSH = 640  # samples of silence that push the end of the speech through the codec's delay and its last frame
_OGG_HEADER = 27
_OPUS_HEADER_PAGES = 2


class SpeechCodec:
    """An encoder and its decoder, with counts of all that has gone through them."""

    def __init__(self, name: SpeechCodecName) -> None:
        self.name = name
        self._family, mode = name.split("_")
        if self._family == "codec2":
            package = "codec2"
            self._encoder = ["c2enc", mode.upper(), "-", "-"]
            self._decoder = ["c2dec", mode.upper(), "-", "-"]
        else:
            package = "opus-tools"
            raw = ["--raw", "--raw-rate", str(_RATE), "--raw-chan", "1"]
            self._encoder = ["opusenc", "--quiet", *raw, "--speech", "--bitrate", str(int(mode) / 1000), "-", "-"]
            self._decoder = ["opusdec", "--quiet", "--rate", str(_RATE), "--no-dither", "-", "-"]
        if not (shutil.which(self._encoder[0]) and shutil.which(self._decoder[0])):
            raise DsrError(f"speech_codec={name}: {self._encoder[0]} is not on PATH; install the package {package}")
        self.payload_bytes = 0
        self.samples = 0

    @property
    def bit_rate(self) -> float:
        return 8 * self.payload_bytes * _RATE / max(1, self.samples)

    def transmit(self, samples: np.ndarray) -> np.ndarray:
        """What comes out of the decoder. Both are at 8 kHz."""
        gain = _PEAK / max(float(np.abs(samples).max(initial=0)), 1e-6)
        pcm = np.pad((samples * gain).round().astype("<i2"), (0, _FLUSH))
        coded = self._run(self._encoder, pcm.tobytes())
        decoded = np.frombuffer(self._run(self._decoder, coded), "<i2")
        self.payload_bytes += len(coded) if self._family == "codec2" else _ogg_payload(coded)
        self.samples += len(decoded)
        return (decoded / gain).astype(np.float32)

    def applied_to(self, utterance: Utterance) -> Utterance:
        """The utterance as the decoder gives it."""

        def read(sample_rate: int) -> np.ndarray:
            return resample(self.transmit(utterance.read(_RATE)), _RATE, sample_rate)

        return replace(utterance, read=read)

    def _run(self, command: list[str], data: bytes) -> bytes:
        result = subprocess.run(command, input=data, capture_output=True)
        if result.returncode:
            raise DsrError(f"speech_codec={self.name}: {command[0]} failed: {result.stderr.decode(errors='replace')}")
        return result.stdout


def _ogg_payload(data: bytes) -> int:
    """The bytes of the audio packets alone."""
    sizes = []
    position = 0
    while position < len(data):
        table_start = position + _OGG_HEADER
        table = data[table_start : table_start + data[table_start - 1]]
        sizes.append(sum(table))
        position += _OGG_HEADER + len(table) + sum(table)
    return sum(sizes[_OPUS_HEADER_PAGES:])
