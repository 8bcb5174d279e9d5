"""The Whisper server: its speed beside faster-whisper, its kept padding, its confidences, and `dsr play`.

    python scripts/benchmarks/whisper_server.py speed TEST_SET --under 6 --whisper small turbo
    python scripts/benchmarks/whisper_server.py window TEST_SET
    python scripts/benchmarks/whisper_server.py sizes DEVELOPMENT_SET... --whisper small turbo
    python scripts/benchmarks/whisper_server.py calibrate DEVELOPMENT_SET... --whisper small base
    python scripts/benchmarks/whisper_server.py confidence TEST_SET --bit-rate 400
    python scripts/benchmarks/whisper_server.py play TEST_SET

Run it with OMP_NUM_THREADS=1. Times are processor time.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from unittest.mock import patch

import figures
import numpy as np
from rapidfuzz.distance import Levenshtein

import dsr
from dsr.console import run_command, track
from dsr.data.corpora.auto import read_utterances
from dsr.data.resample import resample
from dsr.evaluation.speech_codec import SpeechCodec
from dsr.recognizer.base import Server
from dsr.recognizer.whisper import confidence, cpu_engine, transcriber
from dsr.recognizer.whisper.download import converted_folder
from dsr.recognizer.whisper.spectrum import MAX_FRAMES, SAMPLE_RATE
from dsr.scoring.transcript import Transcript
from dsr.scoring.wer import AlignedWords, summary
from dsr.wire.stream import Stream

CODEC_RATE = 8000
LISTENER = "facebook/wav2vec2-base-960h"
NEWTON_STEPS = 20

System = Callable[[np.ndarray, Stream], str]
"""From an utterance's samples and its stream to text."""


def speech_of(args: argparse.Namespace) -> list[tuple[str, np.ndarray]]:
    """The text and the samples of the chosen utterances."""
    utterances = [utterance for path in args.sets for utterance in read_utterances(path)]
    speech = ((utterance.written, utterance.read(SAMPLE_RATE)) for utterance in utterances)
    return [pair for pair in speech if args.over <= len(pair[1]) / SAMPLE_RATE < args.under][:: args.every]


def server_of(args: argparse.Namespace, whisper: str) -> Server:
    server = dsr.load_server(args.model, device="cpu", whisper=whisper, language=args.language)
    server.warm_up()
    return server


def decoding(server: Server) -> System:
    return lambda _, stream: server.decode(stream)


def compare(args: argparse.Namespace, table: str, systems: dict[str, System], normalise: Callable) -> None:
    """Give each utterance to all systems in turn. Times are also given as a share of the first system's."""
    recorder = figures.Recorder(args.record)
    client = dsr.load_client(args.model, args.bit_rate)
    speech = speech_of(args)
    seconds = dict.fromkeys(systems, 0.0)
    alignments = defaultdict(list)
    for number, (text, samples) in enumerate(track(speech, table)):
        stream = client.encode(samples)
        for name, system in systems.items():
            started = time.process_time()
            heard = system(samples, stream)
            seconds[name] += time.process_time() - started
            alignments[name].append(AlignedWords.compare(normalise(text), normalise(heard), str(number)))
    for name in systems:
        errors = summary(alignments[name])
        values = {"wer": errors.wer, "low": errors.interval[0], "high": errors.interval[1], "words": errors.words}
        values |= {"utterances": len(speech), "seconds": seconds[name] / len(speech)}
        print(recorder.add(table, name, values | {"share": seconds[name] / next(iter(seconds.values()))}), flush=True)


def speed(args: argparse.Namespace) -> None:
    """Both sides search greedily in 8 bits, and time their words. faster-whisper gets the audio itself."""
    from faster_whisper import WhisperModel

    peer = WhisperModel(str(converted_folder("small")), "cpu", compute_type="int8", cpu_threads=1)

    def with_peer(samples: np.ndarray, _: Stream) -> str:
        segments, _ = peer.transcribe(samples, args.language, beam_size=1, temperature=0, word_timestamps=True)
        return " ".join(segment.text for segment in segments)

    servers = {whisper: server_of(args, whisper) for whisper in args.whisper}
    systems = {"faster-whisper, small": with_peer} | {name: decoding(server) for name, server in servers.items()}
    compare(args, "whisper speed, long" if args.over else "whisper speed", systems, servers[args.whisper[0]].normalise)


def window(args: argparse.Namespace) -> None:
    server = server_of(args, args.whisper[0])

    def whole(_: np.ndarray, stream: Stream) -> str:
        with patch.object(cpu_engine, "ENCODED_PADDING", MAX_FRAMES):
            return server.decode(stream)

    compare(args, "whisper window", {"the whole window": whole, "kept padding": decoding(server)}, server.normalise)


def sizes(args: argparse.Namespace) -> None:
    servers = {whisper: server_of(args, whisper) for whisper in args.whisper}
    systems = {name: decoding(server) for name, server in servers.items()}
    compare(args, "whisper sizes", systems, servers[args.whisper[0]].normalise)


def play(args: argparse.Namespace) -> None:
    """How well a recogniser that knows nothing of Whisper or of this codec understands the sound."""
    import torch
    from transformers import Wav2Vec2ForCTC, Wav2Vec2Processor

    processor, listener = Wav2Vec2Processor.from_pretrained(LISTENER), Wav2Vec2ForCTC.from_pretrained(LISTENER)
    server = dsr.load_server(args.model, whisper="tiny")
    codec = SpeechCodec("codec2_1200")

    @torch.no_grad()
    def listen(samples: np.ndarray) -> str:
        inputs = processor(samples, sampling_rate=SAMPLE_RATE, return_tensors="pt").input_values
        return processor.decode(listener(inputs).logits[0].argmax(dim=1))

    def through_codec(samples: np.ndarray, _: Stream) -> str:
        return listen(resample(codec.transmit(resample(samples, SAMPLE_RATE, CODEC_RATE)), CODEC_RATE, SAMPLE_RATE))

    systems = {
        "Codec 2 at 1200": through_codec,
        f"dsr play at {args.bit_rate}": lambda _, stream: listen(server.synthesise(stream)),
    }
    compare(args, "play", systems, server.normalise)


def are_right(server: Server, text: str, heard: Transcript) -> np.ndarray:
    """Whether each word is right. One that the normaliser drops is."""
    parts = [(index, part) for index, word in enumerate(heard.words) for part in server.normalise(word.text)]
    is_right = np.ones(len(heard.words), bool)
    for edit in Levenshtein.editops(server.normalise(text), [part for _, part in parts]):
        if edit.tag != "delete":
            is_right[parts[edit.dest_pos][0]] = False
    return is_right


def quality(confidences: np.ndarray, is_right: np.ndarray) -> dict[str, float]:
    """In percent. The calibration error is the mean gap between confidence and accuracy, over tenths of the words."""
    tenths = np.array_split(np.argsort(confidences, kind="stable"), 10)
    return {
        "words": len(is_right),
        "right": 100 * is_right.mean(),
        "confidence": 100 * confidences.mean(),
        "caught": 100 * (~is_right[tenths[0]]).sum() / (~is_right).sum(),
        "calibration_error": 100 * np.mean([abs((confidences - is_right)[tenth].mean()) for tenth in tenths]),
    }


def measure_confidence(args: argparse.Namespace) -> None:
    recorder = figures.Recorder(args.record)
    client = dsr.load_client(args.model, args.bit_rate)
    for whisper in args.whisper:
        server = server_of(args, whisper)
        results = [(text, server.decode(client.encode(samples))) for text, samples in track(speech_of(args), whisper)]
        confidences = np.array([word.confidence for _, heard in results for word in heard.words])
        is_right = np.concatenate([are_right(server, text, heard) for text, heard in results])
        print(recorder.add("whisper confidence", f"{whisper} at {args.bit_rate}", quality(confidences, is_right)))


def calibrate(args: argparse.Namespace) -> None:
    """Print the coefficients for `dsr.recognizer.whisper.confidence`. Utterances take 400 and 600 bit/s in turn."""
    clients = [dsr.load_client(args.model, bit_rate) for bit_rate in (400, 600)]
    speech = speech_of(args)
    examples = {}

    def noting(rows: list[np.ndarray], log_probabilities: Sequence[float]) -> np.ndarray:
        rows.append(confidence.word_features(log_probabilities))
        return confidence.word_confidences(log_probabilities)

    for whisper in args.whisper:
        server = server_of(args, whisper)
        rows, labels = [], []
        with patch.object(transcriber, "word_confidences", partial(noting, rows)):
            for number, (text, samples) in enumerate(track(speech, whisper)):
                labels.append(are_right(server, text, server.decode(clients[number % 2].encode(samples))))
        examples[whisper] = np.concatenate(rows), np.concatenate(labels)
    features, is_right = map(np.concatenate, zip(*examples.values(), strict=True))
    coefficients = np.zeros(features.shape[1])
    for _ in range(NEWTON_STEPS):  # with a unit Gaussian prior
        fitted = 1 / (1 + np.exp(-features @ coefficients))
        curvature = features.T * (fitted * (1 - fitted)) @ features + np.eye(len(coefficients))
        coefficients += np.linalg.solve(curvature, features.T @ (is_right - fitted) - coefficients)
    print(coefficients.round(3).tolist())
    for whisper, (features, is_right) in examples.items():
        print(whisper, quality(1 / (1 + np.exp(-features @ coefficients)), is_right))


def main() -> None:
    commands = {
        run.__name__.removeprefix("measure_"): run
        for run in (speed, window, sizes, calibrate, measure_confidence, play)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=commands)
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--model", default="dictation")
    parser.add_argument("--whisper", nargs="+", default=["small"])
    parser.add_argument("--language", default="en")
    parser.add_argument("--bit-rate", type=int, default=600)
    parser.add_argument("--over", type=float, default=0, metavar="SECONDS", help="take only longer utterances")
    parser.add_argument("--under", type=float, default=np.inf, metavar="SECONDS", help="take only shorter ones")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth of those")
    figures.add_record_option(parser)
    args = parser.parse_args()
    run_command(lambda: commands[args.command](args))


if __name__ == "__main__":
    main()
