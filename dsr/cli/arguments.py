"""Options that several subcommands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.errors import DsrError
from dsr.evaluation.loss_trace import read_loss_trace
from dsr.recognizer.hmm.schemes import SCHEMES
from dsr.wire.link import CONDITIONS, PACKET_FRAMES, Link

if TYPE_CHECKING:
    from dsr.data.audio import Recording

AddParser = Callable[..., argparse.ArgumentParser]


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _non_negative(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _number(text: str) -> float:
    """Keep a whole number whole, since Whisper's beam counts hypotheses."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _channel(text: str) -> int | str:
    return text if text == "mix" else _non_negative(text)


def _offsets(text: str) -> tuple[int, ...]:
    return tuple(map(positive, text.split(",")))


def add_audio_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--raw", metavar="RATE[:ENCODING[:CHANNELS]]", help="for audio with no header, such as 8000:s16le"
    )
    parser.add_argument(
        "--channel", type=_channel, metavar="N", help="take this one, counted from 0, or `mix` even two talkers"
    )


def recording_of(path: str | Path, args: argparse.Namespace) -> Recording:
    """A file, or `-` for standard input, to be read as the flags of `add_audio_options` say."""
    from dsr.data.audio import RawFormat, Recording  # here, since a server alone has no audio library

    source = "-" if str(path) == "-" else Path(path)
    return Recording(source, RawFormat.parse(args.raw) if args.raw else None, channel=args.channel)


def add_bit_rate_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bit-rate", type=positive, metavar="N", help="the mean bit/s, for a variable-rate model (default 600)"
    )


def add_server_options(parser: argparse.ArgumentParser) -> None:
    """The options of every kind of server. Each server refuses those that are not its own."""
    parser.add_argument(
        "--beam", type=_number, metavar="N", help="of the search; wider is slower, and may be more right"
    )
    hmm = parser.add_argument_group("for an HMM server")
    hmm.add_argument("--grammar", type=Path, metavar="FILE", help="a phrase list, a JSGF grammar or an ARPA model")
    hmm.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations that add to or correct the model's")
    hmm.add_argument("--endpoint-ms", type=positive, metavar="MS", help="the pause that makes live words final")
    hmm.add_argument("--threshold", type=float, metavar="P", help="reject results of less confidence, from 0 to 1")
    hmm.add_argument("--concealment", choices=SCHEMES, help="of lost packets; default: the best that the model has")
    whisper = parser.add_argument_group("for a Whisper server")
    whisper.add_argument("--whisper", metavar="NAME", help="tiny, base, small, medium, large, turbo, a name or folder")
    whisper.add_argument("--language", metavar="CODE", help="such as de; by default it is detected")
    whisper.add_argument("--prompt", metavar="TEXT", help="names and jargon to expect")


def server_options(args: argparse.Namespace) -> dict[str, object]:
    """The given flags of `add_server_options`, as keywords for `load_server`."""
    names = ("beam", "grammar", "lexicon", "endpoint_ms", "threshold", "concealment", "whisper", "language", "prompt")
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def add_token_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="default: the token in DSR_TOKEN")


def add_link_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("packets, and a simulated link")
    group.add_argument("--packet-ms", type=positive, metavar="MS", help="the speech in a packet, a multiple of a frame")
    group.add_argument("--copies", type=_offsets, default=(), metavar="D,D", help="each packet repeats those D before")
    group.add_argument("--link", help="c1 to c4, MEAN,CONDITIONAL loss, or a file of 0 (arrived) and 1 (lost)")
    group.add_argument("--bit-errors", type=float, default=0.0, metavar="RATE")
    group.add_argument("--seed", type=_non_negative, default=0, help="of the losses")


def link_of(args: argparse.Namespace) -> Link | None:
    """None for a perfect link."""
    if not args.link or args.link == "none":
        return Link(bit_error_rate=args.bit_errors) if args.bit_errors else None
    losses = CONDITIONS.get(args.link.lower()) or _two_numbers(args.link)
    if losses:
        mean_loss, conditional_loss = losses
        return Link(mean_loss, conditional_loss, bit_error_rate=args.bit_errors)
    if not Path(args.link).exists():
        raise DsrError(f"--link {args.link}: no such link or file; give c1 to c4, MEAN,CONDITIONAL or a trace")
    return Link(trace=read_loss_trace(Path(args.link)), bit_error_rate=args.bit_errors)


def _two_numbers(text: str) -> tuple[float, float] | None:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        return None
    return first, second


def packet_frames_of(args: argparse.Namespace, frame_ms: int) -> int | None:
    """None leaves it to the model."""
    if not args.packet_ms:
        return PACKET_FRAMES if args.link or args.bit_errors or args.copies else None
    if args.packet_ms % frame_ms:
        raise DsrError(f"--packet-ms {args.packet_ms}: this model's frames last {frame_ms} ms; give a multiple of that")
    return args.packet_ms // frame_ms
