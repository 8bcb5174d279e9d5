"""WER under the links C1 to C4 for every concealment that each model has, over several seeds of the losses.

It prints a table for each test set, and draws them. `noisy` is each digit string in a known noise at 10 dB.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pictures
import torch
from figures import Recorder, Values, add_record_option, model_name
from scipy import stats

import dsr
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.digits import digits
from dsr.data.corpus import Utterance
from dsr.evaluation.simulation import Simulation
from dsr.recognizer.hmm.schemes import SCHEMES
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.wire.link import CONDITIONS, Link


class Curve(NamedTuple):
    scheme: str
    lossless: float
    wers: np.ndarray  # (link, seed)
    speed: float
    """Times real time, at C4."""

    @property
    def margins(self) -> np.ndarray:
        """Half of Student's 95% interval over the seeds, (link,)."""
        return stats.sem(self.wers, axis=1) * stats.t.ppf(0.975, self.wers.shape[1] - 1)

    def values(self) -> Values:
        """Each link's mean is under a key such as `repetition_c4`, and its margin under `repetition_c4_margin`."""
        values = {"lossless": self.lossless, f"{self.scheme}_speed": self.speed}
        for link, wers, margin in zip(CONDITIONS, self.wers, self.margins, strict=True):
            values[f"{self.scheme}_{link}"] = float(wers.mean())
            values[f"{self.scheme}_{link}_margin"] = float(margin)
        return values


def test_sets(task: str) -> dict[str, list[Utterance]]:
    if task == "an4":
        return {"an4": an4().tests["test"]}
    tests = digits().tests
    noisy = [utterance for utterance in tests["A"] if utterance.condition.snr_db == 10]
    strings = len(tests["clean"])
    noises = len(noisy) // strings
    return {"clean digits": tests["clean"], "noisy digits": [noisy[n * noises + n % noises] for n in range(strings)]}


def curves(model: Path, utterances: list[Utterance], seeds: int) -> Iterator[Curve]:
    recognizer = dsr.load(model, "builtin")
    streams = [recognizer.client.encode(utterance.read(recognizer.client.sample_rate)) for utterance in utterances]

    def wer(hypotheses: Sequence[str]) -> float:
        pairs = zip(utterances, hypotheses, strict=True)
        return error_rate([AlignedWords.compare(utterance.words, text.split()) for utterance, text in pairs])

    lossless = wer(recognizer.server.decode_all(streams))
    links = [Link(*losses) for losses in CONDITIONS.values()]
    simulations = [Simulation(recognizer.server, link, seed) for link in links for seed in range(seeds)]
    received = [list(map(simulation.received, streams)) for simulation in simulations]
    for scheme in SCHEMES:
        try:
            server = recognizer.server.with_decoding(concealment=scheme)
        except dsr.DsrError:
            continue
        wers = []
        for symbols in received:
            start = time.process_time()
            wers.append(wer(list(map(server.decode_symbols, symbols))))
        speed = sum(stream.seconds for stream in streams) / (time.process_time() - start)
        yield Curve(scheme, lossless, np.reshape(wers, (len(links), seeds)), speed)


def show(title: str, found: list[Curve]) -> None:
    names = [name.upper() for name in CONDITIONS]
    rows = []
    for curve in found:
        means = curve.wers.mean(axis=1)
        cells = [f"{mean:.1f} ± {margin:.1f}" for mean, margin in zip(means, curve.margins, strict=True)]
        rows.append((curve.scheme, f"{curve.lossless:.1f}", *cells, round(curve.speed)))
    print(title, markdown_table([("scheme", "no loss", *names, "times real time"), *rows]), sep="\n", flush=True)


def record_information(recorder: Recorder, model: Path) -> None:
    """What a split-VQ model's source knows of each sub-vector, in bits."""
    for name, bits in dsr.load_server(model, "builtin").tables.source.information.items():
        values = {f"bits_{number}": value for number, value in enumerate(bits, start=1)}
        recorder.add(f"source {model_name(model)}", name, values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=("digits", "an4"))
    parser.add_argument("picture", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=5)
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    torch.set_num_threads(1)
    rows = []
    for name, utterances in test_sets(args.task).items():
        for model in args.models:
            title = f"{model_name(model)}, {name}"
            found = list(curves(model, utterances, args.seeds))
            show(title, found)
            values = {key: value for curve in found for key, value in curve.values().items()}
            rows.append(recorder.add("loss", title, values))
    for model in args.models:
        record_information(recorder, model)
    pictures.save(pictures.packet_loss, rows, args.picture)


if __name__ == "__main__":
    main()
