"""Conformance vectors: what the Python client makes of a test signal, for checking any other client."""

from pathlib import Path

import numpy as np

from dsr.messages.frame import MAX_FRAME_BYTES
from dsr.messages.framing import Framing
from dsr.messages.sender import speech_in
from dsr.recognizer.client.onnx_client import OnnxClient

_FULL_SCALE = 32768
_SYLLABLE_SECONDS = 0.23
_PAUSE_SECONDS = 0.4
_VOWELS = ((730, 1090), (270, 2290), (300, 870), (530, 1840), (570, 840), (660, 1720))  # two formants each, in Hz
_FORMANT_WIDTH_HZ = 120
_MESSAGE_NUMBER = 5
_MAX_BYTES = 64
_PARITY = 2


def speech_like_samples(sample_rate: int) -> np.ndarray:
    """About three seconds of 16-bit samples: digital silence, vowels and hisses, faint noise, and a clipped end."""
    random = np.random.RandomState(0)
    length = round(_SYLLABLE_SECONDS * sample_rate)
    pause = round(_PAUSE_SECONDS * sample_rate)
    envelope = np.hanning(length)
    parts = [np.zeros(pause)]
    for number, formants in enumerate(_VOWELS):
        parts.append(6000 * envelope * _vowel(110 + 15 * number, formants, np.arange(length) / sample_rate))
        if number % 2:
            parts.append(700 * envelope * np.diff(random.randn(length + 1)))
    parts.append(10 * random.randn(pause))
    parts.append(20 * parts[1][: length // 2])
    return np.concatenate(parts).round().clip(-_FULL_SCALE, _FULL_SCALE - 1).astype("<i2")


def write_vectors(client: OnnxClient, folder: Path) -> None:
    samples = speech_like_samples(client.sample_rate)
    audio = samples.astype(np.float32) / _FULL_SCALE
    stream = client.encode(audio)
    folder.mkdir(exist_ok=True)
    samples.tofile(folder / "samples.s16")
    np.savetxt(folder / "symbols.txt", client.symbols(audio), fmt="%d")
    (folder / "stream.dsr").write_bytes(stream.to_bytes())

    speech = speech_in(client, stream)
    longest = max((len(client.payload.pack(frame[None])) for frame in speech.symbols), default=0)
    framing = Framing(_MAX_BYTES, _PARITY)
    if longest > framing.room:
        framing = Framing(MAX_FRAME_BYTES, _PARITY)
    if longest > framing.room:  # floats for hundreds of classes fit no link
        speech = speech.within(slice(0))
    parts = framing.parts(client.payload, speech, client.contract.frame_ms)
    messages = framing.messages(client.contract, parts, _MESSAGE_NUMBER)
    (folder / "frames.hex").write_text("".join(f"{frame.hex()}\n" for message in messages for frame in message))
    options = f"--max-bytes {framing.max_bytes} --parity {framing.parity} --number {_MESSAGE_NUMBER}\n"
    (folder / "frames.options").write_text(options)


def _vowel(pitch_hz: float, formants: tuple[int, int], times: np.ndarray) -> np.ndarray:
    harmonics = np.arange(pitch_hz, 3800, pitch_hz)
    amplitudes = sum(1 / (1 + ((harmonics - formant) / _FORMANT_WIDTH_HZ) ** 2) for formant in formants)
    return np.sin(2 * np.pi * np.outer(times, harmonics)) @ amplitudes / 2
