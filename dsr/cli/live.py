"""`dsr serve` and `dsr stream`."""

import argparse
import os
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from dsr.cli.arguments import SCHEMES, AddParser, add_link_options, add_raw_option, link_of, packet_frames_of, positive
from dsr.console import log, status_line
from dsr.data.text import read_lines
from dsr.errors import DsrError
from dsr.recognizer.model import load_client
from dsr.runtime.protocol import DEFAULT_PORT
from dsr.runtime.settings import Limits, ServeSettings
from dsr.scoring.transcript import FORMATS, Transcript, formatted
from dsr.wire.link import Link


def _token(args: argparse.Namespace) -> str | None:
    """Never from a flag, which other users of the machine can read."""
    lines = (
        [line.text for line in read_lines(args.token_file)] if args.token_file else [os.environ.get("DSR_TOKEN", "")]
    )
    if len(lines) != 1 or not (lines[0].isascii() and lines[0].isprintable()):
        raise DsrError(f"{args.token_file or 'DSR_TOKEN'}: a token is one line of ASCII text; correct it")
    return lines[0].strip() or None


def _serve(args: argparse.Namespace) -> None:
    from dsr.runtime.serve import serve

    options: dict[str, Any] = vars(args) | {"token": _token(args), "origins": tuple(args.origin)}
    options["limits"] = Limits(**{field.name: options[field.name] for field in fields(Limits)})
    serve(ServeSettings(**{field.name: options[field.name] for field in fields(ServeSettings)}))


def _stream(args: argparse.Namespace) -> None:
    from dsr.data.audio import RawFormat
    from dsr.runtime import audio_input
    from dsr.runtime.connection import Connection, Rtp

    if args.file == "-" and not args.microphone and sys.stdin.isatty():
        raise DsrError("no audio: name a file, pipe one in, or add --microphone")
    client, link = load_client(args.model), link_of(args)
    name = "microphone" if args.microphone else "stdin" if args.file == "-" else Path(args.file).stem
    raw = RawFormat.parse(args.raw) if args.raw else None
    source = audio_input.from_microphone() if args.microphone else audio_input.from_file(args.file, raw)
    with source as (sample_rate, chunks), status_line() as show:
        newest = ""

        def heard(words: Transcript, final: bool) -> None:
            nonlocal newest
            newest = "" if final else words
            if final:
                show("")
                print(*formatted(name, words, args.format), sep="\n", flush=True)

        with Connection(
            client,
            args.url,
            on_result=heard,
            sample_rate=sample_rate,
            packet_frames=packet_frames_of(args, client.contract.frame_ms),
            rtp=Rtp(args.copies, link or Link(), args.seed) if args.rtp or link or args.copies else None,
            token=_token(args),
            ca_file=args.ca_file,
        ) as connection:

            def rate(size: int) -> str:
                return f"{8 * size / (connection.seconds or 1):.0f} bit/s"

            with suppress(KeyboardInterrupt):  # Ctrl-C ends the speech, and its last words still come
                for chunk in audio_input.in_real_time(chunks, sample_rate) if args.realtime else chunks:
                    connection.send(chunk)
                    show(f"{connection.seconds:.1f} s, {rate(connection.payload_bytes)} | {newest}")
            connection.finish()
    log.info(
        "%.2f s: payload %s, with headers %s; %d of %d frames lost",
        *(connection.seconds, rate(connection.payload_bytes), rate(connection.wire_bytes)),
        *(connection.lost_frames, connection.frames),
    )


def add_commands(add_parser: AddParser) -> None:
    serve = add_parser("serve", help="recognise the streams that clients send")
    serve.add_argument("model", type=Path, help="a model folder, or its server folder")
    serve.add_argument("--host", default="127.0.0.1", help="any but loopback, the default, needs a token")
    serve.add_argument("--port", type=int, default=DEFAULT_PORT, help="default %(default)s; 0 takes a free one")
    serve.add_argument("--rtp-port", type=int, default=0, help="the first worker's UDP port; default: free ones")
    serve.add_argument("--workers", type=positive, default=1, help="processes; one uses one core")
    serve.add_argument("--origin", action="append", default=[], help="a browser origin to admit; may be repeated")
    serve.add_argument("--tls-cert", type=Path, metavar="PEM")
    serve.add_argument("--tls-key", type=Path, metavar="PEM")
    serve.add_argument("--concealment", choices=SCHEMES, help="of lost packets; default: the best that the model has")
    limits = serve.add_argument_group("limits")
    for field in fields(Limits):
        flag, meaning = f"--{field.name.replace('_', '-')}", f"{field.metadata['help']} (default %(default)g)"
        limits.add_argument(flag, type=type(field.default), default=field.default, metavar="N", help=meaning)
    serve.set_defaults(run=_serve)

    stream = add_parser("stream", help="send audio to a server, and print the words as they come")
    stream.add_argument("model", type=Path, help="a model folder, or its client folder")
    stream.add_argument("url", help=f"such as ws://127.0.0.1:{DEFAULT_PORT}")
    stream.add_argument("file", nargs="?", default="-", help="audio; by default standard input")
    stream.add_argument("--microphone", action="store_true", help="until Ctrl-C; needs the `microphone` extra")
    add_raw_option(stream)
    stream.add_argument("--realtime", action="store_true", help="send a file no faster than it was spoken")
    stream.add_argument("--format", choices=FORMATS, default="text", help="as for decode; a result at each endpoint")
    stream.add_argument("--rtp", action="store_true", help="send the packets over UDP; --link and --copies imply it")
    stream.add_argument("--ca-file", type=Path, metavar="PEM", help="the certificates to trust for wss://")
    add_link_options(stream)
    stream.set_defaults(run=_stream)
    for command in (serve, stream):
        command.add_argument("--token-file", type=Path, metavar="FILE", help="default: the token in DSR_TOKEN")
