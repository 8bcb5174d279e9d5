"""Noisy connected digits, built from the Free Spoken Digit Dataset and the digit strings of AN4."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from dsr.data.audio import resample
from dsr.data.augment.multi_condition import RATE, TRAINING_SNRS, NoiseBank
from dsr.data.corpora import an4
from dsr.data.corpus import Corpus, Utterance, data_folder, locate, seeded
from dsr.errors import DsrError

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
VOCABULARY = (*DIGITS, "oh")
LEXICON = Path(__file__).with_name("digits.dict")
HEADLINE = {"A": 0.4, "B": 0.4, "C": 0.2}

_TAKES = {"test": range(5), "dev": range(5, 10), "train": range(10, 50)}
_MAX_WORDS = 7
# Users' recordings are often cut tight and not band-passed, so these shares of the redrawn training strings are too.
_TIGHT_SHARE = 0.2
_WIDE_SHARE = 0.25
_SPOKEN_REPEATS = 3  # in a redrawn set: AN4 brings nearly all the speakers, in few strings


def digits(root: Path | None = None) -> Corpus:
    """`root` holds `fsdd`, and may hold `an4` and `noise`."""
    root = root or data_folder()
    folder = locate("fsdd", root / "fsdd", "recordings", "run `dsr download fsdd`, or point DSR_DATA at it")
    clips, files = _clips(folder / "recordings")
    notes = []

    spoken_train: list[Utterance] = []
    spoken_test: list[Utterance] = []
    if (root / "an4" / "etc").is_dir():
        spoken_train, spoken_test = (_only_digits(an4.read_part(root / "an4", part)[0]) for part in ("train", "test"))
        files += an4.read_part(root / "an4", "train")[1]
    else:
        notes.append("AN4's digit strings are left out, so there is no 'oh'. `dsr download an4` adds them.")

    if (root / "noise").is_dir():
        noises = NoiseBank.from_folder(root / "noise")
    else:
        noises = NoiseBank.made_from(clips["train"])
        notes.append(f"There is no folder {root / 'noise'}, so the noise is generated: babble and coloured noise.")

    def draw(number: int) -> list[Utterance]:
        rng = seeded("digits", number)
        strings = _strings(clips["train"], f"train{number}", _TIGHT_SHARE if number else 0.0)
        for repeat in range(_SPOKEN_REPEATS if number else 1):
            strings += [replace(u, id=u.id + "+" * repeat) for u in spoken_train]
        snrs = rng.permutation(len(strings)) % len(TRAINING_SNRS)
        return [
            noises.for_training(string, number, TRAINING_SNRS[snr], not number or rng.random() > _WIDE_SHARE)
            for string, snr in zip(strings, snrs, strict=True)
        ]

    return Corpus(
        name="digits",
        train=draw(0),
        dev=noises.development_set(_strings(clips["dev"], "dev")),
        tests=noises.test_sets(_strings(clips["test"], "test") + spoken_test),
        files=files + noises.files,
        headline=HEADLINE,
        lexicon=LEXICON,
        redraw=draw,
        notes=tuple(notes),
    )


def _clips(folder: Path) -> tuple[dict[str, list[Utterance]], list[Path]]:
    named = {path: match for path in sorted(folder.iterdir()) if (match := re.fullmatch(r"(\d)_(.+)_(\d+)", path.stem))}
    clips = {}
    for part, takes in _TAKES.items():
        chosen = [(path, match) for path, match in named.items() if int(match[3]) in takes]
        if not chosen:
            raise DsrError(f"{folder}: no recordings of takes {takes[0]} to {takes[-1]}; run `dsr download fsdd`")
        clips[part] = [
            Utterance.from_file(path.stem, [DIGITS[int(match[1])]], match[2], path) for path, match in chosen
        ]
    return clips, list(named)


def _only_digits(utterances: Sequence[Utterance]) -> list[Utterance]:
    lowered = (replace(u, words=tuple(word.lower() for word in u.words), subset="an4") for u in utterances)
    return [utterance for utterance in lowered if set(utterance.words) <= set(VOCABULARY)]


def _strings(clips: Sequence[Utterance], name: str, tight_share: float = 0.0) -> list[Utterance]:
    """Every clip once, in strings of one speaker."""
    rng = seeded("strings", name)
    strings: list[Utterance] = []
    for speaker, group in groupby(sorted(clips, key=lambda clip: clip.speaker), lambda clip: clip.speaker):
        left = sorted(group, key=lambda _: rng.random())
        while left:
            length = rng.integers(1, _MAX_WORDS + 1)
            chosen, left = left[:length], left[length:]
            pauses = rng.uniform(0, 0.15, len(chosen) + 1) * (rng.random(len(chosen) + 1) < 0.5)
            pauses[[0, -1]] = rng.uniform(0.2, 0.4, 2) * (rng.random() >= tight_share)
            strings.append(_joined(f"{name}-{speaker}-{len(strings):03d}", chosen, pauses))
    return strings


def _joined(name: str, clips: Sequence[Utterance], pause_seconds: np.ndarray) -> Utterance:
    def read(sample_rate: int) -> np.ndarray:
        first, *pauses = (np.zeros(int(seconds * RATE), np.float32) for seconds in pause_seconds)
        parts = [part for clip, pause in zip(clips, pauses, strict=True) for part in (clip.read(RATE), pause)]
        return resample(np.concatenate([first, *parts]), RATE, sample_rate)

    return Utterance(name, tuple(clip.words[0] for clip in clips), clips[0].speaker, read)
