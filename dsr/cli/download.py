"""`dsr download`."""

import argparse
from pathlib import Path

from dsr.cli.arguments import AddParser
from dsr.errors import DsrError


def _download(args: argparse.Namespace) -> None:
    print(_download_whisper(args) if args.corpus == "whisper" else _download_corpus(args))


def _download_whisper(args: argparse.Namespace) -> Path:
    from dsr.recognizer.model import load_server
    from dsr.recognizer.whisper.download import converted_folder

    if args.to or args.url:
        raise DsrError("--to and --url are for corpora; Whisper goes to the user's cache, so leave them out")
    load_server("dictation", device="cpu", whisper=args.whisper).warm_up()  # which caches its kept padding
    return converted_folder(args.whisper)


def _download_corpus(args: argparse.Namespace) -> Path:
    from dsr.data.corpora.download import SOURCES, download
    from dsr.data.corpus import data_folder

    folder = (args.to or data_folder()) / args.corpus
    download(SOURCES[args.corpus], folder, args.url)
    return folder


def add_commands(add_parser: AddParser) -> None:
    download = add_parser("download", help="fetch a public corpus, or the Whisper that `dictation` uses")
    download.add_argument("corpus", choices=("fsdd", "an4", "whisper"))
    download.add_argument("--whisper", default="small", metavar="NAME", help="which Whisper; default %(default)s")
    download.add_argument("--to", type=Path, metavar="DIR", help="default: DSR_DATA, or else the user's cache")
    download.add_argument("--url", help="a mirror of the archive")
    download.set_defaults(run=_download)
