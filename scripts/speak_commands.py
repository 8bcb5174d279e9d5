"""`python scripts/speak_commands.py FOLDER`: synthetic speech of letters, digits, numbers and lone words.

Grammars are full of these, and read sentences have few. `open_english` trains on `$DSR_DATA/commands`.
It needs Flite, and `pip install 'dsr[voices]'` for Piper.
"""

import argparse
import csv
import io
import string
import subprocess
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

from dsr.console import run_command, track
from dsr.data.corpora import espeak
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpus import data_folder, seeded
from dsr.data.numerals import spell_number
from dsr.data.resample import resample

RATE = 16_000
DIGITS = ["zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
RESPELT = {"a": "eigh", "z": "zee"}  # or they would be the article, and "zed"
COMMON_WORDS = 3000
PAUSE_SHARES = (0.0, 0.3, 1.0)
FLITE_VOICES = ("slt", "rms", "awb", "kal16")
PIPER_VOICES = ("john", "ljspeech")
ESPEAK_VARIANTS = ("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4", "f5", "klatt", "klatt2", "klatt4")

Speak = Callable[[Sequence[str], np.random.Generator], list[np.ndarray]]
"""From texts to their samples (sample,) at `RATE`."""


@dataclass(frozen=True)
class Voice:
    name: str
    speak: Speak
    utterances: int


def draw_words(common: Sequence[str], rng: np.random.Generator) -> list[str]:
    kind = rng.choice(["letters", "digits", "numbers", "words"], p=[0.4, 0.2, 0.15, 0.25])
    if kind == "numbers":
        numbers = rng.integers(10, rng.choice([100, 100, 3000], size=3))
        return [word for number in numbers for word in spell_number(str(number)) or []]
    choices = {"letters": list(string.ascii_lowercase), "digits": DIGITS, "words": common}[kind]
    return [str(word) for word in rng.choice(choices, rng.integers(5, 10))]


def as_text(words: Sequence[str], rng: np.random.Generator) -> str:
    """With commas, at which a voice pauses: after no word, after some, or after all."""
    share = rng.choice(PAUSE_SHARES)
    spoken = [RESPELT.get(word, word) + ("," if rng.random() < share else "") for word in words]
    return " ".join(spoken).rstrip(",") + "."


def speak_flite(name: str, texts: Sequence[str], rng: np.random.Generator) -> list[np.ndarray]:
    recordings = []
    for text in texts:
        stretch = f"duration_stretch={rng.uniform(0.9, 1.5):.2f}"
        command = ["flite", "-voice", name, "--setf", stretch, "-t", text, "-o", "/dev/stdout"]
        wav = subprocess.run(command, capture_output=True, check=True).stdout
        recordings.append(soundfile.read(io.BytesIO(wav), dtype="float32")[0])
    return recordings


def speak_piper(name: str, texts: Sequence[str], rng: np.random.Generator) -> list[np.ndarray]:
    path = f"en/en_US/{name}/medium/en_US-{name}-medium.onnx"
    hf_hub_download("rhasspy/piper-voices", path + ".json")
    voice = PiperVoice.load(hf_hub_download("rhasspy/piper-voices", path))
    recordings = []
    for text in texts:
        chunks = voice.synthesize(text, SynthesisConfig(length_scale=rng.uniform(1.0, 1.5)))
        samples = np.concatenate([chunk.audio_float_array for chunk in chunks])
        recordings.append(resample(samples, voice.config.sample_rate, RATE))
    return recordings


def speak_espeak(texts: Sequence[str], rng: np.random.Generator) -> list[np.ndarray]:
    prompts = [
        espeak.Prompt(
            text,
            voice=f"en-us+{rng.choice(ESPEAK_VARIANTS)}",
            words_per_minute=int(rng.integers(110, 180)),
            pitch=int(rng.integers(25, 80)),
        )
        for text in texts
    ]
    return [resample(samples, espeak.SAMPLE_RATE, RATE) for samples in espeak.speak_all(prompts)]


def common_words() -> list[str]:
    utterances = read_utterances(data_folder() / "read5k/train")
    counts = Counter(word.lower() for utterance in utterances for word in utterance.words)
    return [word for word, _ in counts.most_common(COMMON_WORDS) if word.isalpha() and len(word) > 1]


def write_commands(folder: Path) -> None:
    voices = [Voice(name, partial(speak_flite, name), 200) for name in FLITE_VOICES]
    voices += [Voice(name, partial(speak_piper, name), 250) for name in PIPER_VOICES]
    voices.append(Voice("espeak", speak_espeak, 200))
    common = common_words()
    folder.mkdir(parents=True, exist_ok=True)
    rows = [("audio", "text", "speaker")]
    for voice in track(voices, "voices"):
        rng = seeded("commands", voice.name)
        transcripts = [draw_words(common, rng) for _ in range(voice.utterances)]
        recordings = voice.speak([as_text(words, rng) for words in transcripts], rng)
        for number, (words, samples) in enumerate(zip(transcripts, recordings, strict=True)):
            file_name = f"{voice.name}-{number:03}.flac"
            soundfile.write(folder / file_name, 0.5 * samples, RATE)
            rows.append((file_name, " ".join(words), voice.name))
    with (folder / "commands.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run_command(lambda: write_commands(parser.parse_args().folder))
