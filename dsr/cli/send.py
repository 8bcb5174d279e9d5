"""`dsr send`."""

import argparse
import secrets
import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from platformdirs import user_state_path

from dsr.cli import arguments
from dsr.cli.arguments import AddParser, positive
from dsr.console import log
from dsr.errors import DsrError
from dsr.links.airtime import LoraSetting
from dsr.links.base import FrameLink, opened
from dsr.links.kinds import FORMS, link_for
from dsr.messages import sender
from dsr.messages.cipher import read_key
from dsr.messages.frame import MESSAGE_NUMBERS
from dsr.messages.framing import Framing
from dsr.messages.sender_state import SenderState
from dsr.messages.transmitter import DutyCycle, Transmitter
from dsr.recognizer.base import Client
from dsr.recognizer.model import load_client
from dsr.wire.stream import Stream, is_stream_file


def _send(args: argparse.Namespace) -> None:
    link = link_for(args.link)
    link.use_lora(LoraSetting.parse(args.lora) if args.lora else None)
    framing = Framing(link.frame_limit(args.max_bytes), args.parity, read_key(args.key_file), receipt=args.receipt)
    _check(args, link, framing)
    client = load_client(args.model, args.bit_rate)
    if args.receipt:
        link.expect_answers()
    with ExitStack() as stack:
        duty_cycle = None
        if args.duty_cycle:
            state = stack.enter_context(closing(SenderState(user_state_path("dsr") / "sender.sqlite")))
            duty_cycle = DutyCycle(args.duty_cycle, state)
        stack.enter_context(opened(link, listening=False))  # first, so that nobody speaks in vain
        framing = replace(framing, sender=args.name or link.own_name)
        if parts := _parts(args, client, framing):
            number = secrets.randbelow(MESSAGE_NUMBERS) if args.number is None else args.number
            Transmitter(link, client.contract, framing, duty_cycle).send(parts, number)
        else:
            log.warning("No speech was found, so nothing was sent.")


def _check(args: argparse.Namespace, link: FrameLink, framing: Framing) -> None:
    if args.duty_cycle is not None and not 0 < args.duty_cycle <= 100:
        raise DsrError(f"--duty-cycle {args.duty_cycle:g}: give a percentage above 0, such as 1 or 10")
    if args.duty_cycle and not args.lora:
        raise DsrError("--duty-cycle: it needs the time on air; add --lora")
    if sum(map(bool, (args.frames, args.bit_rate, args.max_bit_rate))) > 1:
        raise DsrError("--frames, --bit-rate and --max-bit-rate: each chooses the bit rate; give only one")
    if args.receipt and not link.has_way_back:
        raise DsrError(f"--receipt: dsr has no way back over {link.address}; use --parity instead")
    if args.name and not (framing.cipher and args.name.isprintable()):
        raise DsrError("--name: it ties encrypted frames to a printable name; give a key too, or leave it out")
    if args.file == "-" and not args.microphone and (not sys.stdin or sys.stdin.isatty()):
        raise DsrError("no audio: name a file, pipe one in, or add --microphone")
    if link.address.scheme == "-" and not sys.stdout:
        raise DsrError("standard output is closed, so the frames would be lost; leave it open")


def _parts(args: argparse.Namespace, client: Client, framing: Framing) -> sender.Parts:
    if not args.microphone and is_stream_file(Path(args.file)):
        if args.bit_rate or args.max_bit_rate:
            raise DsrError(f"{args.file}: it is encoded already, so its bit rate is fixed; give the audio")
        stream = Stream.load(args.file)
        client.contract.require(stream.contract, args.file)
        return sender.require_fit(sender.stream_parts(client, stream, framing), args.frames)
    samples, sample_rate = _audio(args)
    if args.frames:
        return sender.fitted_parts(client, samples, sample_rate, framing, args.frames)
    return sender.audio_parts(client, samples, sample_rate, framing, args.max_bit_rate)


def _audio(args: argparse.Namespace) -> tuple[np.ndarray, int]:
    from dsr.data import audio  # here, since a gateway alone has no audio library
    from dsr.runtime.audio_input import from_microphone

    parts = [np.zeros(0, np.float32)]
    if args.microphone:
        with from_microphone(args.channel or 0) as microphone, suppress(KeyboardInterrupt):
            sample_rate = microphone.sample_rate
            log.info("Speak, and press Ctrl-C to send.")
            parts.extend(microphone.chunks)
    else:
        with audio.opened(arguments.recording_of(args.file, args)) as file:
            sample_rate = file.sample_rate
            parts.extend(file.blocks(sample_rate))
    return np.concatenate(parts), sample_rate


def _number(text: str) -> int:
    if not text.isdecimal() or len(text) > 10 or int(text) >= MESSAGE_NUMBERS:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to {MESSAGE_NUMBERS - 1}")
    return int(text)


def add_commands(add_parser: AddParser) -> None:
    send = add_parser("send", help="send speech as a few small frames, over LoRa, packet radio or MQTT")
    send.add_argument("model", help="a built-in model, a model folder, or its client folder")
    send.add_argument("link", help=FORMS)
    send.add_argument("file", nargs="?", default="-", help="audio or a .dsr stream; by default standard input")
    send.add_argument("--microphone", action="store_true", help="until Ctrl-C; needs the `microphone` extra")
    arguments.add_audio_options(send)
    arguments.add_bit_rate_option(send)
    send.add_argument("--max-bit-rate", type=positive, metavar="N", help="take the highest rate that keeps to N bit/s")
    send.add_argument("--max-bytes", type=positive, metavar="N", help="of a frame; default: what the link carries")
    send.add_argument("--frames", type=positive, metavar="N", help="take the highest bit rate that fits N data frames")
    send.add_argument("--parity", type=int, default=0, metavar="N", help="add N frames, which rebuild any N lost ones")
    send.add_argument("--receipt", action="store_true", help="wait for the gateway's answer, and repeat what it lacks")
    send.add_argument("--lora", metavar="SETTING", help="show the time on air for SF,KHZ,CR or a preset like long-fast")
    send.add_argument("--duty-cycle", type=float, metavar="PERCENT", help="be on air no more than this; needs --lora")
    send.add_argument("--number", type=_number, metavar="N", help="makes the frames repeatable; default: a random one")
    send.add_argument("--key-file", type=Path, metavar="FILE", help="encrypt with its key; default: DSR_KEY")
    send.add_argument("--name", help="with a key, the only name under which the frames count; default: the link's")
    send.set_defaults(run=_send)
