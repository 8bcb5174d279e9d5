"""`dsr grammar`."""

from __future__ import annotations

import argparse
import math
import random
from collections.abc import Container
from itertools import groupby, islice, product
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser
from dsr.console import json_line
from dsr.errors import DsrError

if TYPE_CHECKING:
    from dsr.graph.grammar import Grammar
    from dsr.graph.grammar_compiler import CompiledGrammar
    from dsr.graph.grammars.readings import Readings

_SAMPLES = 10
_LONGEST_SAMPLE = 50  # words
_MAX_READINGS = 1_000  # of a TEXT


def _grammar(args: argparse.Namespace) -> int:
    # These are imported here, since a client alone lacks their packages.
    from dsr.graph.grammar_compiler import compile_grammar
    from dsr.graph.lexicon import Lexicon
    from dsr.recognizer.hmm.server import HmmServer
    from dsr.recognizer.model import load_server

    server = load_server(args.model, "builtin", "cpu")
    if not isinstance(server, HmmServer):
        raise DsrError(f"--model {args.model}: a {server.kind} server takes no grammar; give a model with HMMs")
    lexicon = server.lexicon
    if args.lexicon:
        lexicon = lexicon.overridden_by(Lexicon.from_file(args.lexicon).spelled_in(server.topology.units, args.lexicon))
    compiled = compile_grammar(args.file, lexicon, server.topology, server.graph.multiband)
    if args.text:
        return _try_texts(args.text, compiled)
    _describe(compiled, args.file)
    return 0


def _describe(compiled: CompiledGrammar, path: Path) -> None:
    from dsr.graph.grammars.built_in import BUILT_IN

    grammar = compiled.grammar
    lines = [
        f"{text.place.line if text.place.path == path else text.place}\t{text.text}\t{' '.join(map(_choices, parts))}"
        for text, parts in sorted(
            compiled.reader.parts.items(), key=lambda item: (item[0].place.path != path, item[0].place)
        )
        if text.place.path != BUILT_IN
    ]
    pronunciations = [
        f"{word}\t{' | '.join(map(' '.join, variants))}" + "\t(a guess)" * (word in compiled.made_pronunciations)
        for word in sorted(grammar.words)
        if (variants := compiled.lexicon.variants(word))
    ]
    samples = [f"{' '.join(sentence)}\t{_meaning(grammar, sentence)}".rstrip() for sentence in _samples(grammar)]
    sections = {"Readings": lines, "Pronunciations": pronunciations, "Sample sentences": samples}
    for heading, rows in sections.items():
        if rows:
            print(heading, *(f"  {row}" for row in rows), "", sep="\n")
    if grammar.is_rules:
        print("Warnings" if grammar.warnings else "No clashes.", *(f"  {row}" for row in grammar.warnings), sep="\n")


def _choices(readings: Readings) -> str:
    spoken = " | ".join(" ".join(words) for words in readings if words)
    return f"[{spoken}]" if () in readings else f"({spoken})" if len(readings) > 1 else spoken


def _meaning(grammar: Grammar, sentence: list[str]) -> str:
    tags, slots, _ = grammar.interpret(sentence)
    return json_line({"tags": tags, "slots": slots}) if tags else ""


def _samples(grammar: Grammar) -> list[list[str]]:
    """Draw different sentences, each about as often as the grammar expects it."""
    from dsr.graph.acceptor import BACKOFF

    rng = random.Random(0)
    sentences: set[tuple[str, ...]] = set()
    for _ in range(5 * _SAMPLES):
        node = 0
        sentence: list[str] = []
        while len(sentence) < _LONGEST_SAMPLE and len(sentences) < _SAMPLES:
            arcs = range(*grammar.source.searchsorted([node, node + 1]))
            weights = [*grammar.weight[arcs.start : arcs.stop].tolist(), float(grammar.final[node])]
            best = max(weights)
            if best == -math.inf:
                break
            (arc,) = rng.choices([*arcs, None], [math.exp(weight - best) for weight in weights])
            if arc is None:
                sentences.add(tuple(sentence))
                break
            node = int(grammar.target[arc])
            if grammar.word[arc] != BACKOFF:
                sentence.append(grammar.words[grammar.word[arc]])
    return [list(sentence) for sentence in sorted(sentences) if sentence]


def _try_texts(texts: list[str], compiled: CompiledGrammar) -> int:
    from dsr.graph.grammars.rules import Place, Text

    compiled.grammar.log_warnings()
    status = 0
    for number, text in enumerate(texts, 1):
        parts = compiled.reader(Text(text, Place(Path("TEXT"), number)))
        readings = (sum(choice, ()) for choice in islice(product(*parts), _MAX_READINGS))
        initialisms = compiled.reader.initialisms
        matches = [compiled.grammar.match(way) for words in readings for way in (words, _rejoined(words, initialisms))]
        best = next((match for match in matches if match.is_whole), None) or max(matches, key=lambda m: m.taken)
        if best.is_whole:
            tags, slots, _ = compiled.grammar.interpret(best.labels)
            result = {"accepted": True, "words": " ".join(best.labels), "tags": tags, "slots": slots}
        else:
            result = {"accepted": False, "matched": " ".join(best.labels), "expected": best.expected[:_SAMPLES]}
            status = 1
        print(json_line({"text": text} | result))
    return status


def _rejoined(words: tuple[str, ...], initialisms: Container[str]) -> list[str]:
    """Join the letters of an initialism that is spelled out, since to the grammar that is one word."""
    joined: list[str] = []
    for is_letter, run in groupby(words, lambda word: len(word) == 1):
        letters = list(run)
        joined += ["".join(letters)] if is_letter and "".join(letters) in initialisms else letters
    return joined


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser(
        "grammar",
        help="show how a grammar is read, or try sentences on it",
        usage="%(prog)s FILE [TEXT ...] [--lexicon FILE] [--model MODEL]",
        description="Show a grammar's readings, pronunciations, sample sentences and clashes. With TEXT, print a JSON "
        "line for each: whether the grammar takes it, and its tags and slots. The status is 1 if one is not taken.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a phrase list, a JSGF grammar or an ARPA model")
    # With nargs="*", argparse would refuse a TEXT that comes after an option.
    parser.add_argument("text", nargs="+", metavar="TEXT", help="a sentence, in quotes").required = False
    parser.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations that add to the model's")
    parser.add_argument("--model", default="english", help="whose lexicon and phones count (default english)")
    parser.set_defaults(run=_grammar)
