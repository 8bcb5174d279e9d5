"""`init=english` against training from nothing, on the same few minutes of `an4`.

Both hold their development set out of those minutes, and are tested on `an4`'s test set under its language model.
"""

import argparse
import csv
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from figures import Recorder, add_record_option, values_of_run

from dsr.data.corpora.an4 import an4, read_part
from dsr.data.corpus import Utterance, seeded

RATE = 16_000

Clip = tuple[Utterance, Path]


def random_minutes(clips: Iterable[Clip], minutes: float) -> list[Clip]:
    chosen = []
    samples = 0
    for utterance, path in sorted(clips, key=lambda clip: seeded("adaptation", clip[0].id).random()):
        samples += len(utterance.read(RATE))
        if samples > 60 * minutes * RATE:
            break
        chosen.append((utterance, path))
    return chosen


def write_list(path: Path, clips: Iterable[Clip]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["audio", "transcript", "speaker"])
        table.writerows([audio.resolve(), " ".join(utterance.words), utterance.speaker] for utterance, audio in clips)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    corpus = an4()
    root = corpus.lexicon.parents[1]
    args.out.mkdir(parents=True, exist_ok=True)
    write_list(args.out / "train.csv", random_minutes(zip(*read_part(root, "train"), strict=True), args.minutes))
    write_list(args.out / "test.csv", zip(*read_part(root, "test"), strict=True))

    task = [f"corpus={args.out / 'train.csv'}", f"corpus.test={args.out / 'test.csv'}"]
    task.append(f"language_model={corpus.language_model}")
    systems = {"init=english": [], "experiment=an4_best": [f"lexicon={corpus.lexicon}"]}
    for system, options in systems.items():
        out = args.out / system.partition("=")[2]
        subprocess.run([sys.executable, "-m", "dsr.train", system, *options, *task, f"out={out}"], check=True)
        recorder.add("adaptation", system, values_of_run(out))


if __name__ == "__main__":
    main()
