"""Voice messages: what a Meshtastic frame holds beside Codec 2, and WER against frame loss with and without parity.

Frames are lost independently, and a message of which nothing arrives counts as deleted words. For a slow server, lower
--utterances and --seeds; each set of frames that arrives is decoded only once.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
from delivery import Receiver
from figures import Recorder, Row, Values, add_record_option, model_name

import dsr
from dsr.cli.arguments import add_server_options, positive, server_options
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.digits import digits
from dsr.data.corpora.kaldi import kaldi
from dsr.data.corpus import Utterance
from dsr.links.airtime import MAX_PACKET_BYTES, MESHTASTIC_OVERHEAD_BYTES, PRESETS
from dsr.messages.frame import HEADER_BYTES
from dsr.messages.framing import Framing
from dsr.messages.message import Message
from dsr.messages.pauses import Speech
from dsr.messages.results import Model, transcribe
from dsr.messages.sender import speech_symbols
from dsr.recognizer.base import Client, Server
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate

MESHTASTIC = Framing(MAX_PACKET_BYTES - MESHTASTIC_OVERHEAD_BYTES)
CODEC2_MODES = {"450": 450, "700C": 700, "1300": 1300}
SHOWN_PRESETS = ("long-fast", "short-fast")
CLIP_SECONDS = 4
LOSS_PERCENTS = (0, 10, 20, 30)


@dataclass(frozen=True)
class Spoken:
    words: tuple[str, ...]
    samples: np.ndarray
    symbols: np.ndarray
    """Without the pauses at the ends."""


def test_set(name: str) -> list[Utterance]:
    if name == "an4":
        return an4().tests["test"]
    if name == "digits":
        return digits().tests["clean"]
    return kaldi(train=Path(name), dev=Path(name), test=Path(name)).tests["test"]


def encoded(client: Client, utterances: Sequence[Utterance]) -> list[Spoken]:
    recordings = [utterance.read(client.sample_rate) for utterance in utterances]
    return [
        Spoken(utterance.words, samples, speech_symbols(client, samples, client.sample_rate))
        for utterance, samples in zip(utterances, recordings, strict=True)
    ]


def capacity(bit_rate: float) -> Values:
    """The frames and the times on air are those of `CLIP_SECONDS` at the mean rate."""
    full_frames, rest = divmod(math.ceil(CLIP_SECONDS * bit_rate / 8), MESHTASTIC.room)
    bodies = [MESHTASTIC.room] * full_frames + ([rest] if rest else [])
    values = {"bit_rate": bit_rate, "frame_seconds": 8 * MESHTASTIC.room / bit_rate, "frames": len(bodies)}
    for preset in SHOWN_PRESETS:
        seconds = sum(PRESETS[preset].seconds(body + HEADER_BYTES + MESHTASTIC_OVERHEAD_BYTES) for body in bodies)
        values[preset.replace("-", "_")] = seconds
    return values


def model_capacity(client: Client, speech: Sequence[Spoken]) -> Values:
    frame_ms = client.contract.frame_ms
    packets = [packet for spoken in speech for packet in MESHTASTIC.packets(client.payload, spoken.symbols)]
    bit_rate = 8000 * sum(len(p.payload) for p in packets) / (frame_ms * sum(p.frames for p in packets))
    length = CLIP_SECONDS * 1000 // frame_ms
    clips = [spoken.symbols[:length] for spoken in speech if len(spoken.symbols) >= length]
    fitting = sum(len(MESHTASTIC.packets(client.payload, clip)) == 1 for clip in clips)
    return {**capacity(bit_rate), "clips": len(clips), "clips_in_one_frame": fitting}


def word_error_rate(server: Server, speech: Sequence[Spoken], texts: Sequence[str]) -> float:
    references = [server.normalise(" ".join(spoken.words)) for spoken in speech]
    return error_rate(list(map(AlignedWords.compare, references, map(server.normalise, texts))))


class LossyLink:
    """The real frames, through the gateway's own reassembly."""

    def __init__(self, server: Server, speech: Sequence[Spoken], framing: Framing) -> None:
        self._server = server
        self._speech = speech
        self._texts: dict[str, str] = {}
        self.frames: list[list[bytes]] = []
        for spoken in speech:
            unbroken = Speech(spoken.symbols, np.zeros(len(spoken.symbols), bool))
            parts = framing.parts(server.payload, unbroken, server.contract.frame_ms)
            messages = framing.messages(server.contract, parts, number=0)
            self.frames.append([frame for message in messages for frame in message])

    def word_error_rate(self, loss: float, seed: int) -> float:
        rng = np.random.default_rng(seed)
        texts = [self._heard([frame for frame in frames if rng.random() >= loss]) for frames in self.frames]
        return word_error_rate(self._server, self._speech, texts)

    def _heard(self, frames: list[bytes]) -> str:
        receiver = Receiver(self._server.contract, self._server.payload)
        return " ".join(map(self._text, receiver.results([(0.0, "", frame) for frame in frames])))

    def _text(self, message: Message) -> str:
        key = f"{message.origin} {sorted(message.data)} {message.data_frames}"
        if key not in self._texts:
            self._texts[key] = transcribe(Model("", self._server), message).transcript
        return self._texts[key]


def losses(link: LossyLink, seeds: int) -> Values:
    """The frames and bytes of a mean utterance, and under a key such as `lost_10` the WER with 10% of frames lost."""
    values = {
        "frames": fmean(len(frames) for frames in link.frames),
        "bytes": fmean(sum(map(len, frames)) for frames in link.frames),
    }
    for percent in LOSS_PERCENTS:
        values[f"lost_{percent}"] = fmean(link.word_error_rate(percent / 100, seed) for seed in range(seeds))
    return values


def loss_rows(recorder: Recorder, model: str, speech: Sequence[Spoken], args: argparse.Namespace) -> Iterator[Row]:
    server = dsr.load_server(args.model, "builtin", **server_options(args))
    for size, parity in product(args.max_bytes, args.parity):
        measured = losses(LossyLink(server, speech, Framing(size, parity)), args.seeds)
        values = {"max_bytes": size, "parity": parity, **measured}
        yield recorder.add(f"frame loss {model}", f"--max-bytes {size} --parity {parity}", values)


def show(rows: Sequence[Row]) -> None:
    keys = list(rows[0].values)
    lines = [[row.name, *(f"{row.values[key]:.4g}" if key in row.values else "" for key in keys)] for row in rows]
    print(markdown_table([["", *keys], *lines]), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a built-in model or a model folder")
    parser.add_argument("test_set", help="an4, digits, or a Kaldi data folder")
    parser.add_argument("--losses", action="store_true", help="make the second table too")
    parser.add_argument("--name", help="the model's, in the tables")
    parser.add_argument("--bit-rates", type=positive, nargs="+", default=[None], help="the first is used for the WER")
    parser.add_argument("--max-bytes", type=positive, nargs="+", default=[231, 50])
    parser.add_argument("--parity", type=int, nargs="+", default=[0, 2])
    parser.add_argument("--utterances", type=positive, help="take this many, evenly spread")
    parser.add_argument("--seeds", type=positive, default=10)
    add_server_options(parser)
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    utterances = test_set(args.test_set)
    if args.utterances:
        utterances = utterances[:: max(1, len(utterances) // args.utterances)][: args.utterances]
    model = args.name or model_name(args.model)
    clients = [dsr.load_client(args.model, rate) for rate in args.bit_rates]
    speech = [encoded(client, utterances) for client in clients]
    rows = [
        recorder.add("messages", f"{model} at {rate}" if rate else model, model_capacity(client, spoken))
        for rate, client, spoken in zip(args.bit_rates, clients, speech, strict=True)
    ]
    rows += [recorder.add("messages", f"Codec 2 {mode}", capacity(rate)) for mode, rate in CODEC2_MODES.items()]
    show(rows)
    if args.losses:
        show(list(loss_rows(recorder, model, speech[0], args)))


if __name__ == "__main__":
    main()
