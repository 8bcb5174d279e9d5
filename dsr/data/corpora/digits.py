"""Noisy connected digits, built from the Free Spoken Digit Dataset and the digit strings of AN4."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from dsr.data.audio import resample
from dsr.data.augment.multi_condition import RATE, TRAINING_SNRS, NoiseBank
from dsr.data.corpora import an4
from dsr.data.corpus import Corpus, Utterance, data_folder, hold_out, locate, seeded
from dsr.errors import DsrError

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
VOCABULARY = (*DIGITS, "oh")
LEXICON = Path(__file__).with_name("digits.dict")
HEADLINE = {"A": 0.4, "B": 0.4, "C": 0.2}

_TAKES = {"test": range(5), "dev": range(5, 10), "train": range(10, 50)}
_MAX_WORDS = 7
_MAX_GAP_SECONDS = 0.15
_MARGIN_SECONDS = (0.2, 0.4)
# Users' recordings are often cut tight and not band-passed, so these shares of dynamically mixed strings are too.
_TIGHT_SHARE = 0.2
_WIDEBAND_SHARE = 0.25
_AN4_DEVELOPMENT_SHARE = 0.15
_AN4_REPEATS = 3  # in dynamic mixing: AN4 brings nearly all the speakers, in few strings


def digits(root: Path | None = None) -> Corpus:
    """Make the noisy digit strings. `root` holds `fsdd`, and may hold `an4` and `noise`."""
    root = root or data_folder()
    folder = locate("fsdd", root / "fsdd", "recordings", "run `dsr download fsdd`, or point DSR_DATA at it")
    clips, files = _clips(folder / "recordings")
    notes = []

    an4_train: list[Utterance] = []
    an4_test: list[Utterance] = []
    if (root / "an4" / "etc").is_dir():
        an4_train, an4_files = an4.read_part(root / "an4", "train")
        an4_test, _ = an4.read_part(root / "an4", "test")
        files += an4_files
    else:
        notes.append("AN4's digit strings are left out, so there is no 'oh'. `dsr download an4` adds them.")

    if (root / "noise").is_dir():
        noises = NoiseBank.from_folder(root / "noise")
    else:
        noises = NoiseBank.generated_from(clips["train"])
        notes.append(f"There is no folder {root / 'noise'}, so the noise is generated: babble and coloured noise.")

    an4_strings = _only_digits(an4_train)
    an4_strings, an4_dev = hold_out(an4_strings, round(_AN4_DEVELOPMENT_SHARE * len(an4_strings)))
    mix = partial(_training_set, clips["train"], an4_strings, noises)
    return Corpus(
        name="digits",
        train=mix(0),
        dev=noises.development_set(_strings(clips["dev"], "dev") + an4_dev),
        tests=noises.test_sets(_strings(clips["test"], "test") + _only_digits(an4_test)),
        files=files + noises.files,
        headline=HEADLINE,
        lexicon=LEXICON,
        remix=mix,
        notes=tuple(notes),
    )


def _training_set(
    clips: Sequence[Utterance], an4_strings: Sequence[Utterance], noises: NoiseBank, number: int
) -> list[Utterance]:
    """Number 0 is the benchmark's multi-condition set. Each other number mixes new strings and noises."""
    is_benchmark = number == 0
    strings = _strings(clips, f"train{number}", tight_share=0.0 if is_benchmark else _TIGHT_SHARE)
    for repeat in range(1 if is_benchmark else _AN4_REPEATS):
        strings += [replace(string, id=string.id + "+" * repeat) for string in an4_strings]
    rng = seeded("digits", number)
    snr_indices = rng.permutation(len(strings)) % len(TRAINING_SNRS)
    mixed = []
    for string, snr_index in zip(strings, snr_indices, strict=True):
        band_pass = is_benchmark or rng.random() > _WIDEBAND_SHARE
        mixed.append(noises.for_training(string, number, TRAINING_SNRS[snr_index], band_pass))
    return mixed


def _clips(folder: Path) -> tuple[dict[str, list[Utterance]], list[Path]]:
    """The single digits of each split, and their files, which are named DIGIT_SPEAKER_TAKE."""
    clips: dict[str, list[Utterance]] = {split: [] for split in _TAKES}
    files = []
    for path in sorted(folder.iterdir()):
        match = re.fullmatch(r"(\d)_(.+)_(\d+)", path.stem)
        if not match:
            continue
        digit, speaker, take = match.groups()
        files.append(path)
        for split, takes in _TAKES.items():
            if int(take) in takes:
                clips[split].append(Utterance.from_file(path.stem, [DIGITS[int(digit)]], speaker, path))
    for split, takes in _TAKES.items():
        if not clips[split]:
            raise DsrError(f"{folder}: no recordings of takes {takes[0]} to {takes[-1]}; run `dsr download fsdd`")
    return clips, files


def _only_digits(utterances: Sequence[Utterance]) -> list[Utterance]:
    strings = []
    for utterance in utterances:
        words = tuple(word.lower() for word in utterance.words)
        if set(words) <= set(VOCABULARY):
            strings.append(replace(utterance, words=words, subset="an4"))
    return strings


def _strings(clips: Sequence[Utterance], name: str, tight_share: float = 0.0) -> list[Utterance]:
    """Every clip once, in strings of one speaker. Half the words are followed by a gap."""
    rng = seeded("strings", name)
    speaker_of = attrgetter("speaker")
    strings: list[Utterance] = []
    for speaker, group in groupby(sorted(clips, key=speaker_of), speaker_of):
        remaining = sorted(group, key=lambda _: rng.random())
        while remaining:
            length = rng.integers(1, _MAX_WORDS + 1)
            chosen = remaining[:length]
            remaining = remaining[length:]
            pauses = rng.uniform(0, _MAX_GAP_SECONDS, len(chosen) + 1)
            pauses[rng.random(len(pauses)) >= 0.5] = 0
            margins = rng.uniform(*_MARGIN_SECONDS, 2)
            is_tight = rng.random() < tight_share
            pauses[[0, -1]] = 0 if is_tight else margins
            strings.append(_joined(f"{name}-{speaker}-{len(strings):03d}", chosen, pauses))
    return strings


def _joined(name: str, clips: Sequence[Utterance], pause_seconds: np.ndarray) -> Utterance:
    """The clips in a row, with a pause before the first and after each."""

    def read(sample_rate: int) -> np.ndarray:
        pauses = [np.zeros(int(seconds * RATE), np.float32) for seconds in pause_seconds]
        pieces = [pauses[0]]
        for clip, pause in zip(clips, pauses[1:], strict=True):
            pieces += [clip.read(RATE), pause]
        return resample(np.concatenate(pieces), RATE, sample_rate)

    return Utterance(name, tuple(clip.words[0] for clip in clips), clips[0].speaker, read)
