"""`dsr score`."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from dsr.cli.arguments import AddParser
from dsr.console import log
from dsr.errors import DsrError


def _score(args: argparse.Namespace) -> None:
    from dsr.data.transcripts import read_transcripts
    from dsr.scoring.table import wer_line
    from dsr.scoring.wer import AlignedWords, summary

    references = read_transcripts(args.reference)
    hypotheses = read_transcripts(args.hypothesis, known_ids=references)
    if not any(references.values()):
        raise DsrError(f"{args.reference}: no words to score against; write `ID words` on each line")
    unknown = [name for name in hypotheses if name not in references]
    if unknown:
        raise DsrError(
            f"{args.hypothesis}: {len(unknown)} IDs, such as {unknown[0]!r}, are not in {args.reference}; add them"
        )
    missing = [name for name in references if name not in hypotheses]
    if missing:
        message = "%s lacks %d utterances, such as %s. Their words count as deleted."
        log.warning(message, args.hypothesis, len(missing), missing[0])

    alignments = [AlignedWords.compare(words, hypotheses.get(name, ()), name) for name, words in references.items()]
    errors = summary(alignments)
    if args.json:
        print(json.dumps(asdict(errors)))
    else:
        counts = f"{errors.substitutions} substituted, {errors.deletions} deleted, {errors.insertions} inserted"
        print(f"{wer_line(errors)}: {counts}")


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("score", help="word error rate of transcripts, as `ID words` or `words (ID)` lines")
    parser.add_argument("reference", type=Path)
    parser.add_argument("hypothesis", type=Path)
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_score)
