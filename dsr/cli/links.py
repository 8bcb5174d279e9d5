"""`dsr send` and `dsr gateway`."""

import argparse
import os
import sys
from contextlib import closing, nullcontext, suppress
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from dsr.cli import arguments
from dsr.cli.arguments import AddParser, positive
from dsr.console import log
from dsr.data.text import read_text
from dsr.errors import DsrError
from dsr.links.airtime import LoraSetting
from dsr.links.base import Link, opened
from dsr.links.kinds import FORMS, link_for
from dsr.links.mqtt import MqttLink
from dsr.links.rockblock import HttpAccess
from dsr.messages import sender
from dsr.messages.cipher import Cipher
from dsr.messages.frame import MESSAGE_NUMBERS
from dsr.messages.framing import Framing
from dsr.messages.gateway import Gateway
from dsr.messages.outputs import Output, end_cut_line, print_json, publish_json, reply_with_text
from dsr.messages.reassembly import DEFAULT_TIMEOUT
from dsr.messages.sender_state import SenderState
from dsr.messages.transmitter import Transmitter
from dsr.recognizer.base import Client
from dsr.recognizer.model import load_client, load_server
from dsr.runtime.access import read_token
from dsr.wire.stream import Packet, Stream, is_stream_file

_LONGEST_TIMEOUT = 30 * 86_400


def _send(args: argparse.Namespace) -> None:
    link = link_for(args.link)
    lora = LoraSetting.parse(args.lora) if args.lora else None
    if args.frames and args.bit_rate:
        raise DsrError("--frames: it chooses the bit rate; leave out --bit-rate")
    if args.file == "-" and not args.microphone and sys.stdin.isatty():
        raise DsrError("no audio: name a file, pipe one in, or add --microphone")
    client = load_client(args.model, args.bit_rate)
    with closing(_sender_state(args.duty_cycle is not None)) as state:
        transmitter = Transmitter(link, state, lora, args.duty_cycle)
        framing = Framing(transmitter.max_bytes(args.max_bytes), args.parity, _cipher(args.key_file))
        with opened(link, listening=False):  # first, so that nobody speaks in vain
            if packets := _packets(args, client, framing):
                transmitter.send(client.contract, packets, framing, args.number)
            else:
                log.warning("No speech was found, so nothing was sent.")


def _packets(args: argparse.Namespace, client: Client, framing: Framing) -> list[Packet]:
    if not args.microphone and is_stream_file(Path(args.file)):
        if args.bit_rate:
            raise DsrError(f"--bit-rate: {args.file} is encoded already; give the audio")
        stream = Stream.load(args.file)
        client.contract.require(stream.contract, args.file)
        return sender.require_fit(framing.packets(client.payload, sender.stream_symbols(client, stream)), args.frames)
    samples, sample_rate = _audio(args)
    if args.frames:
        return sender.fitted_packets(client, samples, sample_rate, framing, args.frames)
    return framing.packets(client.payload, sender.speech_symbols(client, samples, sample_rate))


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


def _sender_state(required: bool) -> SenderState:
    """Without a folder to write to, message numbers are random. A duty cycle cannot do without."""
    try:
        return SenderState(_state_folder() / "sender.sqlite")
    except (DsrError, OSError):
        if required:
            raise
        return SenderState(None)


def _gateway(args: argparse.Namespace) -> None:
    link = link_for(args.link, HttpAccess(read_token(args.token_file), args.tls_cert, args.tls_key))
    if (args.token_file or args.tls_cert or args.tls_key) and link.address.scheme != "rockblock":
        raise DsrError("--token-file, --tls-cert and --tls-key are for rockblock://; leave them out")
    cipher = _cipher(args.key_file)
    outputs: list[Output] = [print_json]
    broker = link_for(args.publish) if args.publish else None
    if isinstance(broker, MqttLink):
        outputs.append(partial(publish_json, broker))
    elif broker:
        raise DsrError(f"--publish: {broker.address} is no broker; write mqtt://HOST/TOPIC or mqtts://HOST/TOPIC")
    if args.reply:
        if cipher:
            raise DsrError("--reply: the text would go back unencrypted; leave out --reply or the key")
        link.check_replies()
        outputs.append(partial(reply_with_text, link))
    server = load_server(args.model, "builtin", "auto", **arguments.server_options(args))
    spool = args.spool or _default_spool(link, str(server.contract))
    end_cut_line()
    with opened(broker, listening=False) if broker else nullcontext():
        counts = Gateway(server, link, outputs, spool, cipher, args.timeout).run()
    log.info(
        "Messages: %d. Frames refused: %d, repeated or spare: %d.",
        counts.messages,
        counts.refused_frames,
        counts.repeated_frames,
    )
    if counts.refused_frames and not counts.messages:
        raise DsrError("no frame made a message; use the sender's model and key")


def _default_spool(link: Link, contract: str) -> Path | None:
    """Standard input acknowledges nothing, and the same input should give its words every time."""
    if link.address.scheme == "-":
        return None
    identity = f"{contract} {link.address} {sorted(link.address.options.items())}"
    return _state_folder() / f"spool-{sha256(identity.encode(errors='replace')).hexdigest()[:12]}.sqlite"


def _state_folder() -> Path:
    from platformdirs import user_state_path

    return user_state_path("dsr")


def _cipher(key_file: Path | None) -> Cipher | None:
    """Never from a flag, which other users of the machine can read."""
    if key_file:
        return Cipher.from_hex(read_text(key_file), str(key_file))
    return Cipher.from_hex(os.environ["DSR_KEY"], "DSR_KEY") if "DSR_KEY" in os.environ else None


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= _LONGEST_TIMEOUT:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds, up to 30 days")


def add_commands(add_parser: AddParser) -> None:
    send = add_parser("send", help="send speech as a few small frames, over LoRa, packet radio or MQTT")
    send.add_argument("model", help="a built-in model, a model folder, or its client folder")
    send.add_argument("link", help=FORMS)
    send.add_argument("file", nargs="?", default="-", help="audio or a .dsr stream; by default standard input")
    send.add_argument("--microphone", action="store_true", help="until Ctrl-C; needs the `microphone` extra")
    arguments.add_audio_options(send)
    arguments.add_bit_rate_option(send)
    send.add_argument("--max-bytes", type=positive, metavar="N", help="of a frame; default: what the link carries")
    send.add_argument("--frames", type=positive, metavar="N", help="take the highest bit rate that fits N data frames")
    send.add_argument("--parity", type=int, default=0, metavar="N", help="add N frames, which rebuild any N lost ones")
    send.add_argument("--lora", metavar="SETTING", help="show the time on air for SF,KHZ,CR or a preset like long-fast")
    send.add_argument("--duty-cycle", type=float, metavar="PERCENT", help="be on air no more than this; needs --lora")
    send.add_argument(
        "--number", type=int, choices=range(MESSAGE_NUMBERS), metavar="N", help="of the message; default: the next"
    )
    send.set_defaults(run=_send)

    gateway = add_parser("gateway", help="turn the frames that `dsr send` makes into a JSON line for each message")
    gateway.add_argument("model", help="a built-in model, a model folder, or its server folder")
    gateway.add_argument("link", help=FORMS)
    gateway.add_argument(
        "--timeout",
        type=_seconds,
        default=DEFAULT_TIMEOUT,
        metavar="SECONDS",
        help="how long a message waits for its next frame (default %(default)g)",
    )
    gateway.add_argument("--spool", type=Path, metavar="FILE", help="default: one in the user's state folder")
    gateway.add_argument("--publish", metavar="URL", help="also send each JSON line to mqtt[s]://HOST/TOPIC")
    gateway.add_argument("--reply", action="store_true", help="send the text back over the link")
    http = gateway.add_argument_group("for rockblock://")
    http.add_argument("--token-file", type=Path, metavar="FILE", help="default: the token in DSR_TOKEN")
    http.add_argument("--tls-cert", type=Path, metavar="PEM")
    http.add_argument("--tls-key", type=Path, metavar="PEM")
    arguments.add_server_options(gateway)
    gateway.set_defaults(run=_gateway)
    for command in (send, gateway):
        command.add_argument("--key-file", type=Path, metavar="FILE", help="encrypt with its key; default: DSR_KEY")
