"""Digit strings and commands in many espeak-ng voices: corpora that need no download."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from pydantic import PositiveInt

from dsr.data.audio import resample
from dsr.data.augment.multi_condition import TRAINING_SNRS, NoiseBank
from dsr.data.corpora import espeak
from dsr.data.corpora.digits import LEXICON, VOCABULARY, digits
from dsr.data.corpus import TRANSCRIPTS, Corpus, Utterance, data_folder, seeded

_CAUTION = "The speech is synthetic (espeak-ng), so these error rates say little about real voices."
NOTE = f"{_CAUTION} For real speech, run `dsr download fsdd` and `dsr download an4`, or set DSR_DATA."

_ACCENTS = ("en-us", "en", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-us-nyc")
_VOICES = {
    "train": "m1 m2 m3 m4 m5 f1 f2 f3 klatt klatt2 adam Alex Andy Annie belinda benjamin david ed linda max paul steph",
    "dev": "m6 f4 klatt3 Michael Andrea robert",
    "test": "m7 m8 f5 klatt4 john Alicia travis shelby",
}
_VOICES_NEW_TO_ENGLISH = "m8 john Alicia travis shelby"  # scripts/speak_commands.py uses the other test voices
_DEVICES = ("heater", "kitchen light", "hall light", "fan", "radio", "pump")
_MINUTES = ("five", "ten", "fifteen", "twenty", "thirty", "forty", "fifty")

DrawText = Callable[[np.random.Generator], str]


def synthetic(train: PositiveInt = 600, dev: PositiveInt = 40, test: PositiveInt = 60) -> Corpus:
    """The numbers of digit strings in each split. No voice is in two splits, and each comes clean and in noise."""
    corpus = _in_noise(
        "synthetic",
        train=_spoken("train", train, _VOICES["train"], _digit_string),
        dev=_spoken("dev", dev, _VOICES["dev"], _digit_string),
        test=_spoken("test", test, _VOICES["test"], _digit_string),
    )
    return replace(corpus, lexicon=LEXICON, notes=(NOTE,))


def synthetic_commands(train: PositiveInt = 300, dev: PositiveInt = 20, test: PositiveInt = 40) -> Corpus:
    """The same with commands for a home, and with a language model of their transcripts."""
    corpus = _in_noise(
        "synthetic_commands",
        train=_spoken("train", train, _VOICES["train"], _command),
        dev=_spoken("dev", dev, _VOICES["dev"], _command),
        test=_spoken("test", test, _VOICES_NEW_TO_ENGLISH, _command),
    )
    clean = [utterance for utterance in corpus.tests["test"] if utterance.condition.snr_db is None]
    return replace(corpus, tests={"clean": clean, **corpus.tests}, language_model=TRANSCRIPTS, notes=(_CAUTION,))


def _digit_string(rng: np.random.Generator) -> str:
    return " ".join(rng.choice(VOCABULARY, rng.integers(1, 8)))


def _command(rng: np.random.Generator) -> str:
    switch = f"turn {rng.choice(['on', 'off'])} the {rng.choice(_DEVICES)}"
    timer = f"set the timer to {rng.choice(_MINUTES)} minutes"
    return str(rng.choice(["", "please "]) + rng.choice([switch, timer]))


def _in_noise(name: str, train: list[Utterance], dev: list[Utterance], test: list[Utterance]) -> Corpus:
    noises = NoiseBank.generated_from(train)

    def mix(number: int) -> list[Utterance]:
        snrs = seeded("synthetic", number).integers(len(TRAINING_SNRS), size=len(train))
        pairs = zip(train, snrs, strict=True)
        return [noises.for_training(utterance, number, TRAINING_SNRS[snr]) for utterance, snr in pairs]

    sets = noises.test_sets(test)
    return Corpus(
        name=name,
        train=mix(0),
        dev=noises.development_set(dev),
        tests={"test": sets["clean"] + sets["A"]},
        files=[],
        remix=mix,
    )


def _spoken(split: str, count: int, voice_names: str, draw_text: DrawText) -> list[Utterance]:
    """Clean speech. All of it is synthesised when the first is read."""
    rng = seeded("synthetic", split)
    voices = voice_names.split()
    prompts = [
        espeak.Prompt(
            text=draw_text(rng),
            voice=f"{rng.choice(_ACCENTS)}+{voices[index % len(voices)]}",
            words_per_minute=int(rng.integers(110, 170)),
            pitch=int(rng.integers(25, 75)),
        )
        for index in range(count)
    ]
    padding = (rng.uniform(0.2, 0.4, (count, 2)) * espeak.SAMPLE_RATE).astype(int)

    @cache
    def spoken() -> Sequence[np.ndarray]:
        return espeak.speak_all(prompts)

    def utterance(index: int) -> Utterance:
        def read(sample_rate: int) -> np.ndarray:
            return resample(np.pad(spoken()[index], padding[index]), espeak.SAMPLE_RATE, sample_rate)

        words = tuple(prompts[index].text.split())
        return Utterance(f"{split}-{index:04d}", words, voices[index % len(voices)], read)

    return [utterance(index) for index in range(count)]


def digits_or_synthetic() -> Corpus:
    """Read `digits` if its recordings have been downloaded, and otherwise make `synthetic`."""
    return digits() if (data_folder() / "fsdd" / "recordings").is_dir() else synthetic()
