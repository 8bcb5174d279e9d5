"""`dsr stream`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli import arguments
from dsr.console import log, status_line
from dsr.errors import DsrError
from dsr.recognizer.model import load_client
from dsr.runtime.access import read_token
from dsr.runtime.protocol import DEFAULT_PORT, RECONNECT_SECONDS
from dsr.scoring.formats import FORMATS, formatted, rejections
from dsr.scoring.transcript import Transcript
from dsr.wire.link import Link

if TYPE_CHECKING:
    from dsr.runtime.audio_input import AudioInput
    from dsr.runtime.connection import Connection


class _ResultPrinter:
    """Prints final results as they come. The trn format allows one line for an ID, so that waits for `finish`."""

    def __init__(self, name: str, style: str, show_status: Callable[[str], None]) -> None:
        self.partial = ""
        self._held: list[Transcript] = []
        self._name = name
        self._style = style
        self._show_status = show_status

    def on_result(self, transcript: Transcript, is_final: bool) -> None:
        self.partial = "" if is_final else transcript
        if not is_final:
            return
        if self._style == "trn":
            self._held.append(transcript)
        elif transcript.words or self._style == "json":
            self._print(transcript)
        for line in rejections(transcript, self._style):
            self._show_status("")
            log.warning("%s", line)

    def finish(self, is_complete: bool) -> None:
        if self._style == "trn" and (is_complete or self._held):
            self._print(Transcript.from_segments(self._held))

    def _print(self, transcript: Transcript) -> None:
        self._show_status("")
        print(*formatted(self._name, transcript, self._style), sep="\n", flush=True)


def _stream(args: argparse.Namespace) -> None:
    from dsr.runtime.connection import Connection, Rtp

    client = load_client(args.model, args.bit_rate)
    link = arguments.link_of(args)
    rtp = Rtp(args.copies, link or Link(), args.seed) if args.rtp or link or args.copies else None
    name, audio_input = _audio_input(args)
    with audio_input as audio, status_line() as show_status:
        printer = _ResultPrinter(name, args.format, show_status)
        connection = Connection(
            client,
            args.url,
            on_result=printer.on_result,
            sample_rate=audio.sample_rate,
            packet_frames=arguments.packet_frames_of(args, client.contract.frame_ms),
            rtp=rtp,
            token=read_token(args.token_file),
            ca_file=args.ca_file,
            grammar=args.grammar,
            threshold=args.threshold,
            reconnect_seconds=args.reconnect_seconds,
        )
        is_complete = False
        try:
            for word, phones in connection.made_pronunciations.items():
                log.info("%r is not in the server's dictionary, and is taken to be %r.", word, phones)
            with suppress(KeyboardInterrupt):  # Ctrl-C ends the speech, and its last words still come
                for chunk in audio.in_real_time() if args.realtime else audio.chunks:
                    connection.send(chunk)
                    bit_rate = _bit_rate(connection.payload_bytes, connection)
                    show_status(f"{connection.seconds:.1f} s, {bit_rate} | {printer.partial}")
            connection.finish()
            is_complete = True
        finally:
            connection.close()
            printer.finish(is_complete)
    log.info(
        "%.2f s: payload %s, with headers %s; %d of %d frames lost",
        connection.seconds,
        _bit_rate(connection.payload_bytes, connection),
        _bit_rate(connection.wire_bytes, connection),
        connection.lost_frames,
        connection.frames,
    )


def _audio_input(args: argparse.Namespace) -> tuple[str, AbstractContextManager[AudioInput]]:
    """Return the ID for the results, and the audio."""
    from dsr.runtime.audio_input import from_microphone, from_recording

    if args.microphone:
        return "microphone", from_microphone(args.channel or 0)
    if args.file == "-" and sys.stdin.isatty():
        raise DsrError("no audio: name a file, pipe one in, or add --microphone")
    name = "stdin" if args.file == "-" else Path(args.file).stem
    return name, from_recording(arguments.recording_of(args.file, args))


def _bit_rate(sent_bytes: int, connection: Connection) -> str:
    return f"{8 * sent_bytes / (connection.seconds or 1):.0f} bit/s"


def add_commands(add_parser: arguments.AddParser) -> None:
    parser = add_parser("stream", help="send audio to a server, and print the words as they come")
    parser.add_argument("model", type=Path, help="a model folder, its client folder, or a built-in model's name")
    parser.add_argument("url", help=f"such as ws://127.0.0.1:{DEFAULT_PORT}")
    parser.add_argument("file", nargs="?", default="-", help="audio; by default standard input")
    parser.add_argument("--microphone", action="store_true", help="until Ctrl-C; needs the `microphone` extra")
    arguments.add_audio_options(parser)
    arguments.add_bit_rate_option(parser)
    parser.add_argument("--realtime", action="store_true", help="send a file no faster than it was spoken")
    parser.add_argument(
        "--format", choices=FORMATS, default="text", help="as for decode; a result at each endpoint, but for trn"
    )
    parser.add_argument("--grammar", type=Path, metavar="FILE", help="phrases, JSGF or ARPA, for this stream alone")
    parser.add_argument("--threshold", type=float, metavar="P", help="reject results of less confidence, from 0 to 1")
    parser.add_argument(
        "--reconnect-seconds",
        type=float,
        default=RECONNECT_SECONDS,
        metavar="S",
        help="how long to try after the link is cut (default %(default)g)",
    )
    parser.add_argument("--rtp", action="store_true", help="send the packets over UDP; --link and --copies imply it")
    parser.add_argument("--ca-file", type=Path, metavar="PEM", help="the certificates to trust for wss://")
    arguments.add_token_option(parser)
    arguments.add_link_options(parser)
    parser.set_defaults(run=_stream)
