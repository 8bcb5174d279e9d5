"""The trade-off of the threshold: speech in the grammar that is accepted, against other sound that gives a command.

In the grammar: an4's test set under the model's own language model. Outside it: libri/test, and 3 s clips of
noise/unseen, under a list of 50 commands. It prints a table, and draws the curve.
"""

import argparse
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pictures
from figures import Recorder, add_record_option

import dsr
from dsr.data.audio import read_audio
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpus import data_folder
from dsr.recognizer.model import Recognizer
from dsr.scoring.table import markdown_table

_ACTIONS = ("start", "stop", "open", "close", "check")
_THINGS = ("the door", "the fan", "the heater", "the gate", "the radio", "the alarm", "the camera", "the timer")
_SINGLE_WORDS = ("yes", "no", "go", "help", "repeat", "enter", "erase", "left", "right", "cancel")
COMMANDS = [*map(" ".join, product(_ACTIONS, _THINGS)), *_SINGLE_WORDS]
_THRESHOLDS = (1, *range(5, 100, 5), 99)  # in percent
_PRINTED = (10, 30, 50, 60, 70, 90)
_CLIP_SECONDS = 3
_CLIPS_PER_NOISE = 15


def noise_clips(sample_rate: int) -> Iterator[np.ndarray]:
    size = _CLIP_SECONDS * sample_rate
    for path in sorted((data_folder() / "noise" / "unseen").glob("*.flac")):
        samples = read_audio(path, sample_rate)
        for number in range(min(_CLIPS_PER_NOISE, len(samples) // size)):
            yield samples[number * size : (number + 1) * size]


def highest_confidences(model: Recognizer, recordings: Iterable[np.ndarray]) -> np.ndarray:
    """For each recording, that of its most confident segment: under a higher threshold it gives no words."""
    highest = []
    for samples in recordings:
        decoder = model.server.stream()
        decoder.push(*model.client.encode(samples).packets)
        segments = [*decoder.take_finals(), decoder.finish()]
        highest.append(max(segment.confidence or 0.0 for segment in segments))
    return np.array(highest)


def percent_accepted(confidences: np.ndarray, threshold: float) -> float:
    return 100 * float(np.mean(confidences >= threshold))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("picture", type=Path, nargs="?")
    parser.add_argument("--grammar", type=Path, help="for an4, if the model's own language model is another")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    own = dsr.load(args.model, "builtin", grammar=args.grammar, threshold=0)
    commands = Recognizer(own.client, own.server.with_grammar(COMMANDS))
    rate = own.client.sample_rate
    libri = read_utterances(data_folder() / "libri" / "test")

    inside = highest_confidences(own, (utterance.read(rate) for utterance in an4().tests["test"]))
    outside = {
        "libri/test, under commands": highest_confidences(commands, (utterance.read(rate) for utterance in libri)),
        "noise, under commands": highest_confidences(commands, noise_clips(rate)),
    }
    rows = []
    for name, confidences in {"an4/test, in the grammar": inside, **outside}.items():
        shares = {f"at_{percent}": percent_accepted(confidences, percent / 100) for percent in _THRESHOLDS}
        rows.append(recorder.add("rejection", name, {"recordings": len(confidences), **shares}))
    header = ["% that give words, at threshold", *(percent / 100 for percent in _PRINTED)]
    lines = [[row.name, *(f"{row.values[f'at_{percent}']:.1f}" for percent in _PRINTED)] for row in rows]
    print(markdown_table([header, *lines]))
    if args.picture:
        pictures.save(pictures.rejection, rows, args.picture)


if __name__ == "__main__":
    main()
