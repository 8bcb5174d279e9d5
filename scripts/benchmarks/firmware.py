"""The C client: what it costs on an emulated Cortex-M4 and beside Codec 2, and its WER beside the Python client's.

A test set is `an4`, `digits`, or any path that `corpus=` takes. `cost` needs gcc-arm-none-eabi, qemu-system-arm,
valgrind and codec2.
"""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from figures import Recorder, add_record_option, model_name

import dsr
from dsr.cli.arguments import add_bit_rate_option, add_server_options, positive, server_options
from dsr.console import track
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpora.digits import digits
from dsr.data.corpus import Utterance
from dsr.firmware.export import export_c
from dsr.messages.frame import HEADER_BYTES
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.model import load_client
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.wire.stream import Stream

CODEC2_SAMPLE_RATE = 8000
COST_SECONDS = 20
SPEED_REPEATS = 30
FULL_SCALE = 32768


@dataclass(frozen=True)
class Cost:
    weights: int
    flash_kb: float
    ram_kb: float
    state_kb: float
    cortex_m4: float
    """This and the next two are millions of instructions for a second of speech."""
    portable: float
    host: float
    host_speed: float
    """Times real time."""


def test_set(name: str) -> list[Utterance]:
    if name == "an4":
        return an4().tests["test"]
    if name == "digits":
        corpus = digits()
        return [utterance for name in corpus.headline for utterance in corpus.tests[name]]
    return read_utterances(name)


def as_16_bits(samples: np.ndarray) -> np.ndarray:
    return np.rint(FULL_SCALE * samples).clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2")


def first_seconds(utterances: Sequence[Utterance], sample_rate: int) -> np.ndarray:
    samples = np.zeros(0, np.float32)
    for utterance in utterances:
        if len(samples) < COST_SECONDS * sample_rate:
            samples = np.concatenate([samples, utterance.read(sample_rate)])
    return as_16_bits(samples[: COST_SECONDS * sample_rate])


def run(*command: object, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    return subprocess.run([str(word) for word in command], input=stdin, capture_output=True, check=True)


@contextmanager
def built(client: OnnxClient) -> Iterator[Path]:
    with TemporaryDirectory() as name:
        export_c(client, Path(name))
        run("make", "-C", name)
        yield Path(name)


def emulate(folder: Path, samples: np.ndarray, *make_options: str) -> dict[str, int]:
    samples.tofile(folder / "speech.s16")
    output = run("make", "-s", "-C", folder, "emulate", "SAMPLES=speech.s16", *make_options).stderr.decode()
    return {name: int(figure) for name, figure in re.findall(r"^(\w+) (\d+)$", output, re.MULTILINE)}


def host_instructions(command: Sequence[object], samples: np.ndarray) -> int:
    """Counted by callgrind, less what the command takes for no samples."""

    def count(stdin: bytes) -> int:
        with TemporaryDirectory() as scratch:
            log = run("valgrind", "--tool=callgrind", f"--callgrind-out-file={scratch}/out", *command, stdin=stdin)
        return int(re.findall(r"Collected : (\d+)", log.stderr.decode())[0])

    return count(samples.tobytes()) - count(b"")


def host_speed(folder: Path, samples: np.ndarray, sample_rate: int) -> float:
    """Times real time, by the processor time of the `encode` program."""
    before = sum(os.times()[2:4])
    run(folder / "encode", stdin=samples.tobytes() * SPEED_REPEATS)
    return SPEED_REPEATS * len(samples) / sample_rate / (sum(os.times()[2:4]) - before)


def bodies(lines: bytes) -> list[bytes]:
    """Leave out the headers, since the board sends a long message before it knows what to hash for its ID."""
    return [line[2 * HEADER_BYTES :] for line in lines.split()]


def cost_of(model: str, utterances: Sequence[Utterance]) -> Cost:
    client = load_client(model)
    samples = first_seconds(utterances, client.sample_rate)
    seconds = len(samples) / client.sample_rate
    with built(client) as folder:
        board = emulate(folder, samples)
        if bodies((folder / "build" / "frames.hex").read_bytes()) != bodies(host_frames(folder, samples)):
            sys.exit(f"{model}: the board's frames differ from the host's")
        portable = emulate(folder, samples, "--always-make", "ARM_CFLAGS=-O2 -DDSR_PORTABLE")
        return Cost(
            weights=client.spec.weight_count,
            flash_kb=board["flash_bytes"] / 1000,
            ram_kb=(board["static_bytes"] + board["stack_bytes"]) / 1000,
            state_kb=board["client_bytes"] / 1000,
            cortex_m4=board["instructions"] / seconds / 1e6,
            portable=portable["instructions"] / seconds / 1e6,
            host=host_instructions([folder / "encode"], samples) / seconds / 1e6,
            host_speed=host_speed(folder, samples, client.sample_rate),
        )


def cost(args: argparse.Namespace) -> None:
    recorder = Recorder(args.record)
    utterances = test_set(args.test_set)
    for model in args.models:
        figures = cost_of(model, utterances)
        print(model, figures, flush=True)
        recorder.add("firmware cost", model_name(model), asdict(figures))
    samples = first_seconds(utterances, CODEC2_SAMPLE_RATE)
    codec2 = host_instructions(["c2enc", "700C", "-", "-"], samples) * CODEC2_SAMPLE_RATE / len(samples) / 1e6
    print(f"Codec 2 700C: {codec2:.1f} million instructions a second on the host")
    recorder.add("firmware cost", "Codec 2 700C", {"host": codec2})


def host_frames(folder: Path, samples: np.ndarray) -> bytes:
    """From the symbols, since a board cannot find pauses by the loudest frame."""
    symbols = run(folder / "encode", "--symbols", stdin=samples.tobytes()).stdout
    return run(folder / "encode", "--from-symbols", "--messages", stdin=symbols).stdout


def wer(args: argparse.Namespace) -> None:
    recorder = Recorder(args.record)
    recognizer = dsr.load(args.model, "builtin", bit_rate=args.bit_rate, **server_options(args))
    client = recognizer.client
    server = recognizer.server
    utterances = test_set(args.test_set)[:: args.every]
    rate_option = ["--bit-rate", round(args.bit_rate)] if args.bit_rate else []
    streams: dict[str, list[Stream]] = {"Python": [], "C": []}
    with built(client) as folder:
        for utterance in track(utterances, "encoding"):
            samples = as_16_bits(utterance.read(client.sample_rate))
            streams["Python"].append(client.encode(samples.astype(np.float32) / FULL_SCALE))
            streams["C"].append(Stream.from_bytes(run(folder / "encode", *rate_option, stdin=samples.tobytes()).stdout))
    rows: list[Sequence[object]] = [("client", "words", "WER %", "bit/s")]
    figures = {}
    decode = cache(lambda data: server.decode(Stream.from_bytes(data)))  # many streams are the same from both
    for name, sent in streams.items():
        alignments = []
        for utterance, stream in zip(utterances, track(sent, f"decoding {name}"), strict=True):
            hypothesis = server.normalise(decode(stream.to_bytes()))
            alignments.append(AlignedWords.compare(server.normalise_reference(utterance), hypothesis))
        bit_rate = 8 * sum(stream.payload_bytes for stream in sent) / sum(stream.seconds for stream in sent)
        words = sum(alignment.words for alignment in alignments)
        rows.append((name, words, f"{error_rate(alignments):.2f}", f"{bit_rate:.0f}"))
        figures |= {"words": words, name.lower(): error_rate(alignments)}
    print(markdown_table(rows))
    task = "/".join(Path(args.test_set).parts[-2:])
    recorder.add("firmware accuracy", f"{model_name(args.model)} on {task}", figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    cost_parser = commands.add_parser("cost", help=f"flash, RAM and instructions, on {COST_SECONDS} s of a test set")
    cost_parser.add_argument("test_set")
    cost_parser.add_argument("models", nargs="+")
    cost_parser.set_defaults(run=cost)
    wer_parser = commands.add_parser("wer", help="through both clients, from the same 16-bit samples")
    wer_parser.add_argument("test_set")
    wer_parser.add_argument("model")
    wer_parser.add_argument("--every", type=positive, default=1, metavar="N", help="take every Nth utterance")
    add_bit_rate_option(wer_parser)
    add_server_options(wer_parser)
    wer_parser.set_defaults(run=wer)
    for command in (cost_parser, wer_parser):
        add_record_option(command)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
