"""`dsr info`."""

import argparse
from pathlib import Path

from dsr.cli.arguments import AddParser
from dsr.console import json_line, printable
from dsr.recognizer.describe import describe


def _info(args: argparse.Namespace) -> None:
    facts = describe(args.path)
    if args.json:
        print(json_line(facts))
        return
    for name, value in facts.items():
        print(printable(f"{name}: {value}"))


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("info", help="describe a .dsr file, a model or a checkpoint")
    parser.add_argument("path", type=Path, help="or a built-in model's name")
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_info)
