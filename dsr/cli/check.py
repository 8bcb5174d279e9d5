"""`dsr check`."""

import argparse
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser, add_audio_options
from dsr.console import json_line
from dsr.errors import DsrError

if TYPE_CHECKING:
    from dsr.evaluation.corpus_report import CorpusReport

_LISTED_WORDS = 100


def _check(args: argparse.Namespace) -> int:
    from dsr.data.audio import RawFormat
    from dsr.data.corpora.entries import ReadOptions
    from dsr.data.corpus import data_folder
    from dsr.evaluation.corpus_report import check_corpus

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
        report = check_corpus(path, options, args.lexicon)
    except DsrError as error:
        raise DsrError(_with_flags(str(error))) from None
    report.problems = list(map(_with_flags, report.problems))
    report.warnings = list(map(_with_flags, report.warnings))
    print(json_line(asdict(report)) if args.json else "\n".join(_lines(report)))
    return 1 if report.problems else 0


def _with_flags(message: str) -> str:
    """Reword a reader's remedy, which names a key of training, for this command.

    >>> _with_flags("add corpus.run_commands=true, or corpus.language=de")
    'add --run-commands, or --language de'
    """
    message = message.replace("corpus.run_commands=true", "--run-commands").replace(" or corpus.channel=N", "")
    message = re.sub(r"'corpus\.skip_columns=\[(.*)\]'", r"--skip-column \1", message)
    return re.sub(r"\bcorpus\.(audio|channel|encoding|language|raw)=", r"--\1 ", message)


def _lines(report: "CorpusReport") -> list[str]:
    unknown = report.unknown_words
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
