"""The parser of all subcommands."""

import argparse
from importlib import import_module
from typing import NoReturn

from dsr import __version__
from dsr.console import printable, run_command

_MODULES = (
    "encode decode grammar tune play align info score compare serve stream send gateway inbox check download cache"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)}; see `{self.prog} --help`\n")


def main() -> NoReturn:
    parser = _Parser(prog="dsr", description="Distributed speech recognition. To train: python -m dsr.train --help")
    parser.add_argument("--version", action="version", version=f"dsr {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _MODULES.split():
        import_module(f"dsr.cli.{name}").add_commands(commands.add_parser)
    args = parser.parse_args()
    run_command(lambda: args.run(args))
