"""The parser of all subcommands."""

import argparse
from importlib.metadata import version
from typing import NoReturn

from dsr.cli import cache, corpus, decode, encode, gateway, inbox, info, score, send, serve, stream
from dsr.console import printable, run_command


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)}; see `{self.prog} --help`\n")


def main() -> NoReturn:
    parser = _Parser(prog="dsr", description="Distributed speech recognition. To train: python -m dsr.train --help")
    parser.add_argument("--version", action="version", version=f"dsr {version('dsr')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (encode, decode, info, score, serve, stream, send, gateway, inbox, corpus, cache):
        module.add_commands(commands.add_parser)
    args = parser.parse_args()
    run_command(lambda: args.run(args))
