"""`dsr play`."""

import argparse
from pathlib import Path

from dsr.cli.arguments import AddParser
from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.model import load_server
from dsr.storage import atomically


def _play(args: argparse.Namespace) -> None:
    import soundfile

    from dsr.recognizer.whisper.spectrum import SAMPLE_RATE

    kind = args.out.suffix[1:].upper()
    if kind not in ("WAV", "FLAC", "OGG", "MP3"):
        raise DsrError(f"{args.out}: not the name of an audio file; end it in .wav, .flac, .ogg or .mp3")
    samples = load_server(args.model).synthesise(args.stream)
    with atomically(args.out) as draft, draft.open("wb") as file:
        soundfile.write(file, samples, SAMPLE_RATE, format=kind)
    log.info("%s: %.2f s", args.out, len(samples) / SAMPLE_RATE)


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("play", help="turn a .dsr stream of dictation back into speech, to check it by ear")
    parser.add_argument("model", help="a model folder, its server folder, or a built-in model's name")
    parser.add_argument("stream", type=Path, metavar="in.dsr")
    parser.add_argument("out", type=Path, metavar="out.wav")
    parser.set_defaults(run=_play)
