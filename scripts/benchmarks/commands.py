"""How well a model acts on spoken commands: right ones that it accepts, against near misses and other speech.

An order is right if its tags include all of tags.json's. Its noise is noise/field/cafe at 12 dB, between the loudest
128 ms of each. A near miss is an order, clean and in noise, under the grammar without the size that it names, or else
without its first slot's value. An unlisted keyword is a clip under the other seven words. Other speech is the first 4 s
of libri/test's utterances under the orders' grammar, and their first 1.25 s under the keywords. Noise alone is
noise/unseen in clips of 3 s, under both. AN4's test utterances with digits are tried under their own text, and under
that text with one digit changed. Digit strings of FSDD are tried under their list, and among 10,000 other phrases.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import command_tasks as tasks
import numpy as np
from command_tasks import RATE
from figures import Recorder, Values, add_record_option

import dsr
from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpus import data_folder
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD
from dsr.recognizer.model import Recognizer
from dsr.scoring.table import markdown_table

_THRESHOLDS = (0.0, 0.2, DEFAULT_THRESHOLD, 0.7, 0.9)
_SNR_DB = 12
_CLIP_SAMPLES = 3 * RATE
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_DIGIT_STRINGS = 60
_OTHER_PHRASES = [f"part number {number}" for number in range(3000, 13000)]
_WRONG_KINDS = ("near_misses", "unlisted", "speech_orders", "speech_keywords", "noise", "an4_changed")


class Result(NamedTuple):
    kind: str
    confidence: float  # -1 if there was no command
    is_right: bool


def results(model: Recognizer) -> Iterator[Result]:
    rng = np.random.default_rng(0)
    under = cache(model.server.with_decoding(threshold=0.0).with_grammar)

    def tried(samples: np.ndarray, truth: tuple[str, ...], **grammars: str | tuple[str, ...]) -> Iterator[Result]:
        stream = model.client.encode(samples)
        for kind, grammar in grammars.items():
            result = under(grammar).decode(stream)
            is_right = bool(truth) and (tuple(result.lower().split()) == truth or set(truth) <= set(result.tags))
            yield Result(kind, result.confidence if result.commands else -1, is_right)

    coffee = tasks.coffee_grammar()
    cafe = read_audio(data_folder() / "noise/field/cafe.flac", RATE)
    for _, samples, tags in tasks.orders("test"):
        without = tasks.coffee_grammar(tasks.missed_tag(tags))
        noisy = tasks.in_noise(samples, tasks.excerpt(cafe, len(samples), rng), _SNR_DB)
        yield from tried(samples, tags, orders=coffee, near_misses=without)
        yield from tried(noisy, tags, noisy_orders=coffee, near_misses=without)
    for _, samples, words in tasks.keywords("test"):
        yield from tried(samples, words, keywords=tasks.KEYWORDS, unlisted=tasks.other_keywords(*words))
    for utterance in read_utterances(data_folder() / "libri/test"):
        samples = utterance.read(RATE)
        yield from tried(samples[: round(tasks.ORDER_SECONDS * RATE)], (), speech_orders=coffee)
        yield from tried(samples[: round(tasks.KEYWORD_SECONDS * RATE)], (), speech_keywords=tasks.KEYWORDS)
    for path in audio_files(data_folder() / "noise/unseen"):
        noise = read_audio(path, RATE)
        for start in range(0, len(noise) - _CLIP_SAMPLES, _CLIP_SAMPLES):
            for grammar in (coffee, tasks.KEYWORDS):
                yield from tried(noise[start : start + _CLIP_SAMPLES], (), noise=grammar)
    for utterance in an4().tests["test"]:
        words = tuple(word.lower() for word in utterance.words)
        if places := [place for place, word in enumerate(words) if word in _DIGITS]:
            place = rng.choice(places)
            other = rng.choice([digit for digit in _DIGITS if digit != words[place]])
            changed = " ".join([*words[:place], other, *words[place + 1 :]])
            yield from tried(utterance.read(RATE), words, an4=(" ".join(words),), an4_changed=(changed,))


def shares(found: list[Result], threshold: float) -> Values:
    """Return the percent of each kind that is taken, and of the commands that is also right."""
    by_kind = defaultdict(list)
    for kind, confidence, is_right in found:
        by_kind[kind].append(confidence >= threshold and (is_right or kind in _WRONG_KINDS))
    values = {kind: 100 * float(np.mean(taken)) for kind, taken in by_kind.items()}
    taken = [result.is_right for result in found if result.confidence >= threshold and "an4" not in result.kind]
    return values | {"precision": 100 * float(np.mean(taken))}


def long_list(model: Recognizer, name: str) -> Values:
    rng = np.random.default_rng(0)
    folder = data_folder() / "fsdd/recordings"
    speakers = sorted({path.stem.split("_")[1] for path in folder.iterdir()})
    streams = {}
    while len(streams) < _DIGIT_STRINGS:
        digits, speaker = rng.integers(10, size=4), speakers[len(streams) % len(speakers)]
        parts = [read_audio(folder / f"{digit}_{speaker}_{rng.integers(5)}.wav", RATE) for digit in digits]
        samples = np.pad(np.concatenate(parts), round(0.3 * RATE))
        streams[" ".join(_DIGITS[digit] for digit in digits)] = model.client.encode(samples)

    def right(phrases: list[str]) -> float:
        server = model.server.with_grammar(phrases)
        return sum(server.decode(stream).lower() == text for text, stream in streams.items())

    with tempfile.TemporaryDirectory() as scratch:
        grammar, speech = Path(scratch, "list.txt"), Path(scratch, "speech.dsr")
        grammar.write_text("\n".join([*streams, *_OTHER_PHRASES]), encoding="utf-8")
        next(iter(streams.values())).save(speech)
        start = time.perf_counter()
        command = [sys.executable, "-m", "dsr.cli", "decode", name, speech, "--grammar", grammar]
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - start
    return {"alone": right([*streams]), "among": right([*streams, *_OTHER_PHRASES]), "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    model = dsr.load(args.model, "builtin")
    found = list(results(model))
    rows = [recorder.add("commands", f"{threshold:g}", shares(found, threshold)) for threshold in _THRESHOLDS]
    lines = [[row.name, *(f"{value:.1f}" for value in row.values.values())] for row in rows]
    print(markdown_table([["threshold", *rows[0].values], *lines]))
    print(recorder.add("long list", f"{_DIGIT_STRINGS} digit strings", long_list(model, args.model)).values)


if __name__ == "__main__":
    main()
