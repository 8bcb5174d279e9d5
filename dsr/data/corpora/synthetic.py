"""Digit strings in many espeak-ng voices: a corpus that needs no download."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from pydantic import PositiveInt

from dsr.data.audio import resample
from dsr.data.augment.multi_condition import TRAINING_SNRS, NoiseBank
from dsr.data.corpora import espeak
from dsr.data.corpora.digits import LEXICON, VOCABULARY
from dsr.data.corpus import Corpus, Utterance, seeded

NOTE = (
    "The speech is synthetic (espeak-ng), so these error rates say little about real voices. "
    "For real speech, run `dsr download fsdd` and `dsr download an4`, or set DSR_DATA."
)

_ACCENTS = ("en-us", "en", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-us-nyc")
_VOICES = {
    "train": "m1 m2 m3 m4 m5 f1 f2 f3 klatt klatt2 adam Alex Andy Annie belinda benjamin david ed linda max paul steph",
    "dev": "m6 f4 klatt3 Michael Andrea robert",
    "test": "m7 m8 f5 klatt4 john Alicia travis shelby",
}


def synthetic(train: PositiveInt = 600, dev: PositiveInt = 40, test: PositiveInt = 60) -> Corpus:
    """The numbers of strings in each split. No voice is in two splits, and each comes clean and in noise."""
    strings = _strings("train", train)
    noises = NoiseBank.generated_from(strings)

    def mix(number: int) -> list[Utterance]:
        snrs = seeded("synthetic", number).integers(len(TRAINING_SNRS), size=len(strings))
        pairs = zip(strings, snrs, strict=True)
        return [noises.for_training(string, number, TRAINING_SNRS[snr]) for string, snr in pairs]

    sets = noises.test_sets(_strings("test", test))
    return Corpus(
        name="synthetic",
        train=mix(0),
        dev=noises.development_set(_strings("dev", dev)),
        tests={"test": sets["clean"] + sets["A"]},
        files=[],
        lexicon=LEXICON,
        remix=mix,
        notes=(NOTE,),
    )


def _strings(split: str, count: int) -> list[Utterance]:
    """Clean digit strings. All are synthesised when the first is read."""
    rng = seeded("synthetic", split)
    voices = _VOICES[split].split()
    prompts = [
        espeak.Prompt(
            text=" ".join(rng.choice(VOCABULARY, rng.integers(1, 8))),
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
