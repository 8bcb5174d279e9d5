"""`dsr download`."""

import argparse
from pathlib import Path

from dsr.cli.arguments import AddParser


def _download(args: argparse.Namespace) -> None:
    from dsr.data.corpora.download import SOURCES, download
    from dsr.data.corpus import data_folder

    folder = (args.to or data_folder()) / args.corpus
    download(SOURCES[args.corpus], folder, args.url)
    print(folder)


def add_commands(add_parser: AddParser) -> None:
    download = add_parser("download", help="fetch a public corpus")
    download.add_argument("corpus", choices=("fsdd", "an4"))
    download.add_argument("--to", type=Path, metavar="DIR", help="default: DSR_DATA, or else the user's cache")
    download.add_argument("--url", help="a mirror of the archive")
    download.set_defaults(run=_download)
