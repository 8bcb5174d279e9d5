"""`dsr align`."""

import argparse
import os
from pathlib import Path

from dsr.cli import arguments
from dsr.cli.utterance_ids import utterance_ids
from dsr.errors import DsrError
from dsr.recognizer.model import load_client, load_server
from dsr.scoring.alignment import ALIGNMENT_FORMATS, alignment_lines
from dsr.wire.stream import Stream, is_stream_file


def _align(args: argparse.Namespace) -> None:
    text = " ".join(args.text)
    if Path(text).suffix and os.path.isfile(text):  # noqa: PTH113  (it does not mind a name that is too long)
        raise DsrError(f'{text}: this is a file\'s name; give the words themselves, as with "$(cat FILE)"')
    if args.phones and args.format != "ctm":
        raise DsrError(f"--phones: {args.format} has them already; leave it out, or add --format ctm")
    server = load_server(args.model, "builtin")
    if is_stream_file(args.file):
        stream = Stream.load(args.file)
    else:
        stream = load_client(args.model).encode(arguments.recording_of(args.file, args))
    words = server.align(stream, text, args.lexicon)
    (utterance_id,) = utterance_ids([args.file])
    seconds = stream.frames * stream.contract.frame_ms / 1000
    print(*alignment_lines(utterance_id, words, seconds, args.format, args.phones), sep="\n")


def add_commands(add_parser: arguments.AddParser) -> None:
    parser = add_parser("align", help="print the times of a known text's words and phones")
    parser.add_argument("model", help="an HMM model's folder, or english")
    parser.add_argument("file", type=Path, help="audio, or a .dsr stream")
    parser.add_argument("text", nargs="+", help="what is said in it")
    parser.add_argument("--format", type=str.lower, choices=ALIGNMENT_FORMATS, default="json")
    parser.add_argument("--phones", action="store_true", help="give the phones in ctm, in place of the words")
    parser.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="pronunciations that add to or correct the model's"
    )
    arguments.add_audio_options(parser)
    parser.set_defaults(run=_align)
