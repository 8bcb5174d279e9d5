"""`dsr encode`."""

import argparse
from pathlib import Path

from dsr.cli.arguments import AddParser, add_audio_options, add_bit_rate_option, positive, recording_of
from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.model import load_client
from dsr.wire.stream import is_stream_file


def _encode(args: argparse.Namespace) -> None:
    if args.out.is_file() and args.out.stat().st_size and not is_stream_file(args.out):
        raise DsrError(f"{args.out}: it exists and is not a stream, so it would be lost; name a new .dsr file")
    if args.bit_rate and args.max_bit_rate:
        raise DsrError("--max-bit-rate: it chooses the bit rate; leave out --bit-rate")
    client = load_client(args.model, args.bit_rate)
    stream = client.encode(recording_of(args.audio, args), max_bit_rate=args.max_bit_rate)
    if args.out.is_file() and args.out.read_bytes() not in (b"", stream.to_bytes()):
        log.warning("%s held another stream, which is replaced.", args.out)
    stream.save(args.out)
    size = len(stream.to_bytes())
    log.info("%s: %.2f s in %d bytes, payload %.0f bit/s", args.out, stream.seconds, size, stream.bit_rate)


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("encode", help="turn audio into a .dsr stream")
    parser.add_argument("model", help="a model folder, its client folder, or a built-in model's name")
    parser.add_argument("audio", type=Path)
    parser.add_argument("out", type=Path, metavar="out.dsr")
    add_bit_rate_option(parser)
    parser.add_argument(
        "--max-bit-rate", type=positive, metavar="N", help="take the highest rate at which this speech keeps to N bit/s"
    )
    add_audio_options(parser)
    parser.set_defaults(run=_encode)
