"""`dsr gateway`."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from hashlib import sha256
from pathlib import Path

from platformdirs import user_state_path

from dsr.cli import arguments
from dsr.cli.arguments import AddParser
from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import FrameLink
from dsr.links.kinds import FORMS, link_for
from dsr.links.publisher import Publisher
from dsr.messages.cipher import read_key
from dsr.messages.gateway import Gateway, ready
from dsr.messages.metrics import Counts, respond
from dsr.messages.outputs import Archive, Output, end_cut_line, print_json, reply_with_text
from dsr.messages.reassembly import DEFAULT_TIMEOUT
from dsr.messages.results import Model
from dsr.messages.spool import Spool
from dsr.recognizer.built_in import built_in_models, model_path
from dsr.recognizer.model import load_server
from dsr.runtime.access import HttpAccess, read_token
from dsr.runtime.web import WebServer

_LONGEST_TIMEOUT = 30 * 86_400


def _gateway(args: argparse.Namespace) -> None:
    if not sys.stdout:
        raise DsrError("standard output is closed, so the results would be lost; leave it open, or send it to a file")
    access = HttpAccess(read_token(args.token_file), args.tls_cert, args.tls_key)
    link = link_for(args.link, access)
    if (args.token_file or args.tls_cert or args.tls_key) and link.address.scheme != "rockblock" and not args.metrics:
        raise DsrError("--token-file, --tls-cert and --tls-key are for rockblock:// and --metrics; leave them out")
    cipher = read_key(args.key_file)
    outputs: list[Output] = [Archive(args.archive), print_json] if args.archive else [print_json]
    publisher = Publisher(args.publish, bool(cipher), args.allow_plain) if args.publish else None
    if publisher:
        outputs.append(lambda result: publisher.publish(result.to_json()))
    if args.reply:
        if cipher:
            raise DsrError("--reply: the text would go back unencrypted; leave out --reply or the key")
        link.check_replies()
        outputs.append(partial(reply_with_text, link))
    models = _models(args)
    with ExitStack() as stack:
        spool = Spool(args.spool) if args.spool else _default_spool(link, models, bool(cipher))
        gateway = Gateway(models, link, outputs, stack.enter_context(closing(spool)), cipher, args.timeout)
        stack.enter_context(_reloading_on_sighup(gateway, args))
        if publisher:
            stack.enter_context(publisher)
        if args.metrics:
            host, port = args.metrics
            web = WebServer(host, port, access, partial(respond, gateway.status), option="--metrics")
            log.info("Health and metrics: %shealth and %smetrics", stack.enter_context(web).url, web.url)
        end_cut_line()
        _summarise(gateway.run(), is_kept=not spool.is_temporary)


def _models(args: argparse.Namespace) -> list[Model]:
    """Load each model with the options that it has. One that none of them has is an error."""
    options = arguments.server_options(args)
    servers = {name: load_server(name, "builtin", "auto") for name in _names(args.model)}
    own = {name: options.keys() & getattr(server, "option_names", options) for name, server in servers.items()}
    strays = options.keys() - set().union(*own.values())
    return ready(
        Model(name, server.with_decoding(**{key: options[key] for key in own[name] | strays}))
        for name, server in servers.items()
    )


def _names(text: str) -> list[str]:
    """Split `MODEL,MODEL`. A built-in name without a version stands for all its versions."""
    built_in = built_in_models()
    names = []
    for name in [text] if Path(text).exists() else [part.strip() for part in text.split(",") if part.strip()]:
        is_built_in = model_path(name) != Path(name)
        versions = [other for other in built_in if is_built_in and other.rpartition("-")[0] == name]
        names += versions or [name]
    return list(dict.fromkeys(names)) or [text]


def _default_spool(link: FrameLink, models: Sequence[Model], is_keyed: bool) -> Spool:
    """Open the link's spool, whatever the model: a gateway with the wrong one takes frames from the same broker."""
    if link.address.scheme == "-" and not is_keyed:
        return Spool(None)  # nothing is acknowledged, and the same input should give its words every time
    identity = f"{link.address} {sorted(link.address.options.items())}"
    spool = Spool(_spool_path(identity))
    for model in models:  # version 1 had a spool for each
        if (earlier := _spool_path(f"{model.server.contract} {identity}")).exists():
            spool.absorb(earlier)
    return spool


def _spool_path(identity: str) -> Path:
    return user_state_path("dsr") / f"spool-{sha256(identity.encode(errors='replace')).hexdigest()[:12]}.sqlite"


@contextmanager
def _reloading_on_sighup(gateway: Gateway, args: argparse.Namespace) -> Iterator[None]:
    if not hasattr(signal, "SIGHUP") or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGHUP, lambda *_: gateway.reload(partial(_models, args)))
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)


def _summarise(counts: Counts, is_kept: bool) -> None:
    log.info(
        "Messages: %d, of which %d rejected and %d incomplete. Frames refused: %d, repeated or spare: %d.",
        counts.messages,
        counts.rejected,
        counts.incomplete,
        counts.refused_frames,
        counts.repeated_frames,
    )
    if counts.failed:
        remedy = (
            "they stay in the spool for the next start" if is_kept else "give them again, or keep them with --spool"
        )
        raise DsrError(f"messages that could not be recognised: {counts.failed}; {remedy}")
    if counts.refused_frames and not counts.messages and not counts.repeated_frames:
        raise DsrError("no frame made a message; use the sender's model and key")


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= _LONGEST_TIMEOUT:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds, up to 30 days")


def _endpoint(text: str) -> tuple[str, int]:
    with suppress(DsrError):
        address = Address.parse(f"http://{text if ':' in text else ':' + text}")
        if address.port is not None and not address.path:
            return address.endpoint(0)
    raise argparse.ArgumentTypeError(f"{text!r} is neither PORT nor HOST:PORT")


def add_commands(add_parser: AddParser) -> None:
    gateway = add_parser("gateway", help="turn the frames that `dsr send` makes into a JSON line for each message")
    gateway.add_argument("model", help="a built-in model, a model folder or its server folder; or several, with commas")
    gateway.add_argument("link", help=FORMS)
    gateway.add_argument(
        "--timeout",
        type=_seconds,
        default=DEFAULT_TIMEOUT,
        metavar="SECONDS",
        help="without a frame, after which a message is given with gaps (default %(default)g)",
    )
    gateway.add_argument("--spool", type=Path, metavar="FILE", help="default: one in the user's state folder")
    gateway.add_argument("--key-file", type=Path, metavar="FILE", help="decrypt with its key; default: DSR_KEY")
    gateway.add_argument("--archive", type=Path, metavar="DIR", help="keep ID.dsr and ID.json for each message")
    gateway.add_argument("--publish", metavar="URL", help="also send each JSON line to mqtt[s]://HOST/TOPIC")
    gateway.add_argument("--allow-plain", action="store_true", help="publish without TLS even though there is a key")
    gateway.add_argument("--reply", action="store_true", help="send the text back over the link")
    gateway.add_argument("--metrics", type=_endpoint, metavar="[HOST:]PORT", help="serve /health and /metrics")
    arguments.add_token_option(gateway)
    http = gateway.add_argument_group("TLS, for rockblock:// and --metrics")
    http.add_argument("--tls-cert", type=Path, metavar="PEM")
    http.add_argument("--tls-key", type=Path, metavar="PEM")
    arguments.add_server_options(gateway)
    gateway.set_defaults(run=_gateway)
