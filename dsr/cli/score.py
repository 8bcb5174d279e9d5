"""`dsr score`."""

from __future__ import annotations

import argparse
import json
import re
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser
from dsr.console import json_line, log, printable
from dsr.errors import DsrError

if TYPE_CHECKING:
    from dsr.scoring.alternatives import Normaliser
    from dsr.scoring.details import ScoredUtterance
    from dsr.scoring.transcript_files import Transcripts


def _score(args: argparse.Namespace) -> None:
    from dsr.scoring.details import ScoredUtterance, details_fields, details_lines
    from dsr.scoring.table import interval_text
    from dsr.scoring.wer import summary

    references, hypotheses = _read(args.reference, args.hypothesis)
    normalise = _normaliser(args, references, hypotheses)
    utterances = [
        ScoredUtterance.compare(name, turns, hypotheses.get(name, []), normalise, args.cer)
        for name, turns in references.items()
    ]
    errors = summary([utterance.alignment for utterance in utterances])
    if not errors.words:
        raise DsrError(f"{args.reference}: no words to score against; write `ID words` on each line")
    _warn_of_a_column(utterances, args)
    rate, unit = ("cer", "characters") if args.cer else ("wer", "words")
    if args.json:
        fields = {{"wer": rate, "words": unit}.get(key, key): value for key, value in asdict(errors).items()}
        print(json_line(fields | (details_fields(utterances, rate, unit) if args.details else {})))
        return
    for line in details_lines(utterances, rate, unit) if args.details else ():
        print(*map(printable, line.split("\n")), sep="\n")
    counts = f"{errors.substitutions} substituted, {errors.deletions} deleted, {errors.insertions} inserted"
    print(f"{rate.upper()} {errors.wer:.2f}% (95% interval {interval_text(errors)}, {errors.words} {unit}): {counts}")


def _read(reference: Path, hypothesis: Path) -> tuple[Transcripts, Transcripts]:
    """Both sides, under the reference's IDs. Kaldi's `utt2spk` beside the reference names speakers too."""
    from dsr.data.text import read_table
    from dsr.scoring.transcript_files import paired, read_transcript_file

    references = read_transcript_file(reference)
    if not references:
        raise DsrError(f"{reference}: no words to score against; write `ID words` on each line")
    hypotheses = paired(references, read_transcript_file(hypothesis, references), (reference, hypothesis))
    missing = [name for name in references if name not in hypotheses]
    if missing:
        message = "%s lacks %d utterances, such as %s. Their words count as deleted."
        log.warning(message, hypothesis, len(missing), missing[0])
    utt2spk = reference.with_name("utt2spk")
    for name, line in read_table(utt2spk).items() if utt2spk.is_file() else ():
        if name in references:
            references[name] = [turn._replace(speaker=turn.speaker or line.text) for turn in references[name]]
    return references, hypotheses


def _normaliser(args: argparse.Namespace, *sides: Transcripts) -> Normaliser:
    from dsr.data.corpora.language import needs_and_is_english
    from dsr.data.numerals import knows_language
    from dsr.scoring.alternatives import as_spoken

    language = None if args.language == "null" else re.split("[-_]", args.language.lower())[0]
    if args.normaliser == "whisper":
        return _whisper_normaliser(language in ("auto", "en"))
    texts = [[turn.text for turns in side.values() for turn in turns] for side in sides]
    if language == "auto":
        language = "en" if needs_and_is_english([*texts[0], *texts[1]]) else None
        if not language and len({any(re.search(r"\d", text) for text in side) for side in texts}) > 1:
            log.warning("Only one side has digits, and they count as errors; add --language CODE to spell them out.")
    elif language and not knows_language(language):
        raise DsrError(f"--language {args.language}: numbers cannot be spelled in it; give a code such as de, or null")
    return partial(as_spoken, language=language)


def _whisper_normaliser(is_english: bool) -> Normaliser:
    from huggingface_hub import hf_hub_download
    from transformers.models.whisper.english_normalizer import BasicTextNormalizer, EnglishTextNormalizer

    try:
        spellings = hf_hub_download("openai/whisper-tiny", "normalizer.json") if is_english else None
    except OSError:
        raise DsrError("--normaliser whisper: its spellings must be fetched once; connect to a network") from None
    rules = EnglishTextNormalizer(json.loads(Path(spellings).read_bytes())) if spellings else BasicTextNormalizer()
    return lambda text: [[rules(text).split()]]


def _warn_of_a_column(utterances: list[ScoredUtterance], args: argparse.Namespace) -> None:
    """A column that only spaces set apart cannot be told from a word, but for its being wrong every time."""
    firsts = [
        alignment.pairs[0] for alignment, _ in utterances if any(said == heard for said, heard in alignment.pairs)
    ]
    for side, path in ((1, args.reference), (0, args.hypothesis)):
        if len(firsts) > 1 and not any(pair[side] for pair in firsts):
            log.warning("%s: every first word is an error. If it is a speaker, put a tab on each side of it.", path)


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("score", help="word error rate of transcripts: `ID words` lines, trn, STM, CTM, CSV or JSON")
    parser.add_argument("reference", type=Path)
    parser.add_argument("hypothesis", type=Path)
    parser.add_argument("--details", action="store_true", help="also the aligned errors, and each speaker's rate")
    parser.add_argument("--cer", action="store_true", help="count characters, without spaces, in place of words")
    parser.add_argument(
        "--normaliser", choices=("spoken", "whisper"), default="spoken", help="the words as said, or by Whisper's rules"
    )
    parser.add_argument("--language", default="auto", help="for numbers, such as de; null keeps digits")
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_score)
