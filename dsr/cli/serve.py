"""`dsr serve`."""

import argparse
import sys
from dataclasses import fields, replace
from pathlib import Path

from dsr.cli import arguments
from dsr.errors import DsrError
from dsr.links.publisher import Publisher
from dsr.recognizer.model import load_server
from dsr.runtime.access import read_token
from dsr.runtime.protocol import DEFAULT_PORT
from dsr.runtime.settings import Limits, ServeSettings, flag_of


def _serve(args: argparse.Namespace) -> None:
    if sys.platform == "win32":
        raise DsrError("dsr serve needs Linux or macOS; on Windows, run it in WSL")
    from dsr.firmware.page import page_client  # here, since a client alone lacks the server's packages
    from dsr.runtime.serve import serve

    settings = ServeSettings(
        host=args.host,
        port=args.port,
        rtp_port=args.rtp_port,
        workers=args.workers,
        token=read_token(args.token_file),
        origins=tuple(args.origin),
        tls_cert=args.tls_cert,
        tls_key=args.tls_key,
        publish=Publisher(args.publish, bool(args.tls_cert), args.allow_plain) if args.publish else None,
        limits=Limits(**{limit.name: getattr(args, limit.name) for limit in fields(Limits)}),
    )
    server = load_server(args.model, "builtin")
    serve(server, replace(settings, page=page_client(args.model, server)), arguments.server_options(args))


def add_commands(add_parser: arguments.AddParser) -> None:
    parser = add_parser("serve", help="recognise the streams that clients send")
    parser.add_argument("model", type=Path, help="a model folder, its server folder, or a built-in model's name")
    parser.add_argument("--host", default="127.0.0.1", help="any but loopback, the default, needs a token")
    parser.add_argument("--port", type=int, default=DEFAULT_PORT, help="default %(default)s; 0 takes a free one")
    parser.add_argument("--rtp-port", type=int, default=0, help="the first worker's UDP port; default: free ones")
    parser.add_argument("--workers", type=arguments.positive, default=1, help="processes; one uses one core")
    parser.add_argument("--origin", action="append", default=[], help="a browser origin to admit; may be repeated")
    parser.add_argument("--tls-cert", type=Path, metavar="PEM")
    parser.add_argument("--tls-key", type=Path, metavar="PEM")
    arguments.add_token_option(parser)
    parser.add_argument("--publish", metavar="URL", help="also send each final result to mqtt[s]://HOST/TOPIC")
    parser.add_argument("--allow-plain", action="store_true", help="publish without TLS what came with it")
    arguments.add_server_options(parser)
    limits = parser.add_argument_group("limits")
    for limit in fields(Limits):
        meaning = f"{limit.metadata['help']} (default %(default)s)"
        number_type = type(limit.default)
        limits.add_argument(flag_of(limit.name), type=number_type, default=limit.default, metavar="N", help=meaning)
    parser.set_defaults(run=_serve)
