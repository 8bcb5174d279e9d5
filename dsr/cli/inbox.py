"""`dsr inbox`."""

import argparse
import signal
from contextlib import closing, suppress
from pathlib import Path

from dsr.cli.arguments import AddParser, add_token_option
from dsr.console import log
from dsr.runtime.access import HttpAccess, read_token

_DEFAULT_PORT = 8766


def _inbox(args: argparse.Namespace) -> None:
    from dsr.messages.inbox.routes import inbox_server

    access = HttpAccess(read_token(args.token_file), args.tls_cert, args.tls_key)
    with closing(inbox_server(args.folder, args.host, args.port, access, args.model)) as server:
        if access.is_plain_beyond_loopback(args.host):
            log.warning("Without --tls-cert or a proxy that ends TLS, the token and the words travel in the clear.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            print(server.url, flush=True)
            if access.token:
                log.info("Add ?token=TOKEN to that address.")
            server.serve()


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("inbox", help="serve a page that shows, plays and searches a gateway's messages")
    parser.add_argument("folder", type=Path, metavar="DIR", help="as given to `dsr gateway --archive`")
    parser.add_argument("--host", default="127.0.0.1", help="any but loopback, the default, needs a token")
    parser.add_argument("--port", type=int, default=_DEFAULT_PORT, help="default %(default)s; 0 takes a free one")
    parser.add_argument("--model", help="to play the messages with; default: the one that each names")
    parser.add_argument("--tls-cert", type=Path, metavar="PEM")
    parser.add_argument("--tls-key", type=Path, metavar="PEM")
    add_token_option(parser)
    parser.set_defaults(run=_inbox)
