"""The C client: what it costs on an emulated Cortex-M4 and beside Codec 2, and its WER beside the Python client's.

A test set is `an4`, `digits`, or any path that `corpus=` takes. `cost` needs gcc-arm-none-eabi, qemu-system-arm,
valgrind and codec2.
"""

import argparse
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import dsr
from dsr.cli.arguments import add_bit_rate_option, add_server_options, positive, server_options
from dsr.console import track
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpora.digits import digits
from dsr.data.corpus import Utterance
from dsr.firmware.export import export_c
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.model import load_client
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.wire.stream import Stream

CODEC2_SAMPLE_RATE = 8000
COST_SECONDS = 20
FULL_SCALE = 32768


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


def millions_per_second(instructions: int, samples: np.ndarray, sample_rate: int) -> str:
    return f"{instructions * sample_rate / len(samples) / 1e6:.1f}"


def cost(args: argparse.Namespace) -> None:
    utterances = test_set(args.test_set)
    rows: list[Sequence[object]] = [
        ("client", "weights", "flash kB", "RAM kB", "dsr_client kB", "Cortex-M4", "with DSR_PORTABLE", "x86-64")
    ]
    for model in args.models:
        client = load_client(model)
        samples = first_seconds(utterances, client.sample_rate)
        with built(client) as folder:
            board = emulate(folder, samples)
            if (folder / "build" / "frames.hex").read_bytes() != host_frames(folder, samples):
                print(f"{model}: the board's frames differ from the host's")
            portable = emulate(folder, samples, "--always-make", "ARM_CFLAGS=-O2 -DDSR_PORTABLE")
            host = host_instructions([folder / "encode"], samples)
        sizes = [board["flash_bytes"], board["static_bytes"] + board["stack_bytes"], board["client_bytes"]]
        counts = [board["instructions"], portable["instructions"], host]
        kilobytes = [f"{size / 1000:.1f}" for size in sizes]
        rates = [millions_per_second(count, samples, client.sample_rate) for count in counts]
        rows.append((model, f"{client.spec.weight_count:,}", *kilobytes, *rates))
    samples = first_seconds(utterances, CODEC2_SAMPLE_RATE)
    codec2 = host_instructions(["c2enc", "700C", "-", "-"], samples)
    rows.append(("Codec 2 700C", *[""] * 6, millions_per_second(codec2, samples, CODEC2_SAMPLE_RATE)))
    print(markdown_table(rows))
    print("The last three columns are millions of instructions for a second of speech.")


def host_frames(folder: Path, samples: np.ndarray) -> bytes:
    """From the symbols, since a board cannot find pauses by the loudest frame."""
    symbols = run(folder / "encode", "--symbols", stdin=samples.tobytes()).stdout
    return run(folder / "encode", "--from-symbols", "--messages", stdin=symbols).stdout


def wer(args: argparse.Namespace) -> None:
    recognizer = dsr.load(args.model, "builtin", bit_rate=args.bit_rate, **server_options(args))
    client = recognizer.client
    server = recognizer.server
    utterances = test_set(args.test_set)
    if args.utterances:
        utterances = utterances[:: max(1, len(utterances) // args.utterances)][: args.utterances]
    rate_option = ["--bit-rate", round(args.bit_rate)] if args.bit_rate else []
    streams: dict[str, list[Stream]] = {"Python": [], "C": []}
    with built(client) as folder:
        for utterance in track(utterances, "encoding"):
            samples = as_16_bits(utterance.read(client.sample_rate))
            streams["Python"].append(client.encode(samples.astype(np.float32) / FULL_SCALE))
            streams["C"].append(Stream.from_bytes(run(folder / "encode", *rate_option, stdin=samples.tobytes()).stdout))
    rows: list[Sequence[object]] = [("client", "words", "WER %", "bit/s")]
    for name, sent in streams.items():
        alignments = []
        for utterance, stream in zip(utterances, track(sent, f"decoding {name}"), strict=True):
            hypothesis = server.normalise(server.decode(stream))
            alignments.append(AlignedWords.compare(server.normalise_reference(utterance), hypothesis))
        bit_rate = 8 * sum(stream.payload_bytes for stream in sent) / sum(stream.seconds for stream in sent)
        words = sum(alignment.words for alignment in alignments)
        rows.append((name, words, f"{error_rate(alignments):.2f}", f"{bit_rate:.0f}"))
    print(markdown_table(rows))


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
    wer_parser.add_argument("--utterances", type=positive, help="so many, spread over the set; by default all")
    add_bit_rate_option(wer_parser)
    add_server_options(wer_parser)
    wer_parser.set_defaults(run=wer)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
