"""The subcommands that work on corpora."""

import argparse
import json
import re
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser, add_audio_options
from dsr.errors import DsrError

if TYPE_CHECKING:
    from dsr.data.corpora.check import CorpusReport
    from dsr.data.corpus import Utterance

_LISTED_WORDS = 100


def _check(args: argparse.Namespace) -> int:
    from dsr.data.audio import RawFormat
    from dsr.data.corpora.check import check_corpus
    from dsr.data.corpora.entries import ReadOptions
    from dsr.data.corpora.splits import lexicon_in
    from dsr.data.corpus import data_folder

    is_name = not args.corpus.exists() and (data_folder() / args.corpus).exists()
    path = data_folder() / args.corpus if is_name else args.corpus
    options = ReadOptions(
        audio=args.audio,
        encoding=args.encoding,
        raw=RawFormat.parse(args.raw) if args.raw else None,
        channel=args.channel,
        language=None if args.language == "null" else args.language,
        skip_columns=tuple(args.skip_column),
        run_commands=args.run_commands,
    )
    try:
        report, splits = check_corpus(path, options)
    except DsrError as error:
        raise DsrError(_with_flags(str(error))) from None
    report.problems = list(map(_with_flags, report.problems))
    report.warnings = list(map(_with_flags, report.warnings))
    trained_on = [*splits.get("train", []), *splits.get("dev", [])]
    unknown = _unknown_words(trained_on or splits.get("test", []), args.lexicon or lexicon_in(path))
    if args.json:
        print(json.dumps(asdict(report) | {"unknown_words": unknown}, ensure_ascii=False))
    else:
        print(*_lines(report, unknown), sep="\n")
    return 1 if report.problems else 0


def _with_flags(message: str) -> str:
    """Reword a reader's remedy, which names a key of training, for this command.

    >>> _with_flags("add corpus.run_commands=true, or corpus.language=de")
    'add --run-commands, or --language de'
    """
    message = message.replace("corpus.run_commands=true", "--run-commands").replace(" or corpus.channel=N", "")
    message = re.sub(r"'corpus\.skip_columns=\[(.*)\]'", r"--skip-column \1", message)
    return re.sub(r"\bcorpus\.(audio|channel|encoding|language|raw)=", r"--\1 ", message)


def _unknown_words(utterances: list["Utterance"], lexicon_file: Path | None) -> list[str]:
    """List the words that the lexicon lacks, the commonest first."""
    from dsr.graph.lexicon import Lexicon
    from dsr.graph.lexicon.default import default_lexicon

    given = Lexicon.from_file(lexicon_file) if lexicon_file else None
    respelled = (utterance.respelled(given.find if given else None) for utterance in utterances)
    words = Counter(word for utterance in respelled for word in utterance.words)
    if not words:
        return []
    lexicon = given or default_lexicon(words, "auto")
    return [word for word, _ in words.most_common() if not lexicon.find(word)]


def _lines(report: "CorpusReport", unknown: list[str]) -> list[str]:
    lines = [*report.layouts, "", "split  utterances     hours  speakers       words  distinct"]
    for name, split in report.splits.items():
        speakers = "unknown" if split.speakers is None else f"{split.speakers:,}"
        counts = f"{speakers:>8}  {split.words:10,}  {split.distinct_words:8,}"
        lines.append(f"{name:5}  {split.utterances:10,}  {split.hours:8.3f}  {counts}")
    lines.append("")
    if unknown:
        more = " ..." if len(unknown) > _LISTED_WORDS else ""
        lines.append(
            f"warning: {len(unknown)} words are not in the lexicon: {', '.join(unknown[:_LISTED_WORDS])}{more}"
        )
    lines += [f"warning: {warning}" for warning in report.warnings]
    lines += [f"problem: {problem}" for problem in report.problems]
    return [*lines, f"{len(report.problems) or 'No'} problem{'' if len(report.problems) == 1 else 's'}."]


def _download(args: argparse.Namespace) -> None:
    print(_download_whisper(args) if args.corpus == "whisper" else _download_corpus(args))


def _download_whisper(args: argparse.Namespace) -> Path:
    from dsr.recognizer.whisper.download import converted_folder

    if args.to or args.url:
        raise DsrError("--to and --url are for corpora; Whisper goes to the user's cache, so leave them out")
    return converted_folder(args.whisper)


def _download_corpus(args: argparse.Namespace) -> Path:
    from dsr.data.corpora.download import SOURCES, download
    from dsr.data.corpus import data_folder

    folder = (args.to or data_folder()) / args.corpus
    download(SOURCES[args.corpus], folder, args.url)
    return folder


def add_commands(add_parser: AddParser) -> None:
    check = add_parser("check", help="list a corpus's hours, speakers, words and problems, without training")
    check.add_argument("corpus", type=Path, help="a list or a folder, as for corpus=PATH; or a name under DSR_DATA")
    check.add_argument("--audio", type=Path, metavar="DIR", help="the folder that a list's relative paths start in")
    check.add_argument("--encoding", help="the code page of text that is not Unicode, such as cp1252")
    add_audio_options(check)
    check.add_argument("--language", default="auto", help="in which numbers are spelled, such as de; null keeps digits")
    check.add_argument("--skip-column", action="append", default=[], metavar="HEADING", help="may be repeated")
    check.add_argument("--run-commands", action="store_true", help="let the shell run the commands in wav.scp")
    check.add_argument("--lexicon", type=Path, metavar="FILE", help="default: the corpus's, or the CMU dictionary")
    check.add_argument("--json", action="store_true")
    check.set_defaults(run=_check)

    download = add_parser("download", help="fetch a public corpus, or the Whisper that `dictation` uses")
    download.add_argument("corpus", choices=("fsdd", "an4", "whisper"))
    download.add_argument("--whisper", default="small", metavar="NAME", help="which Whisper; default %(default)s")
    download.add_argument("--to", type=Path, metavar="DIR", help="default: DSR_DATA, or else the user's cache")
    download.add_argument("--url", help="a mirror of the archive")
    download.set_defaults(run=_download)
