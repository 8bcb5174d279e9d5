"""The parser of all subcommands."""

import argparse
from typing import NoReturn

from dsr import __version__
from dsr.cli import (
    align,
    cache,
    check,
    compare,
    decode,
    download,
    encode,
    gateway,
    grammar,
    inbox,
    info,
    play,
    score,
    send,
    serve,
    stream,
    tune,
)
from dsr.console import printable, run_command


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)}; see `{self.prog} --help`\n")


def main() -> NoReturn:
    parser = _Parser(prog="dsr", description="Distributed speech recognition. To train: python -m dsr.train --help")
    parser.add_argument("--version", action="version", version=f"dsr {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (
        encode,
        decode,
        grammar,
        tune,
        play,
        align,
        info,
        score,
        compare,
        serve,
        stream,
        send,
        gateway,
        inbox,
        check,
        download,
        cache,
    ):
        module.add_commands(commands.add_parser)
    args = parser.parse_args()
    run_command(lambda: args.run(args))
