"""`dsr tune`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli import arguments
from dsr.console import track
from dsr.errors import DsrError
from dsr.recognizer.model import load_client, load_server

if TYPE_CHECKING:
    from dsr.evaluation.thresholds import Outcomes, Point

_BAR_WIDTH = 40
_COLUMNS = ("right", "wrong", "rejected", "near misses taken", "others taken")


def _tune(args: argparse.Namespace) -> None:
    from dsr.data.audio import RawFormat
    from dsr.data.audio_names import audio_files
    from dsr.data.corpora.entries import ReadOptions
    from dsr.evaluation.thresholds import THRESHOLDS, read_examples, try_commands
    from dsr.recognizer.hmm.server import HmmServer

    server = load_server(args.model, "builtin", "cpu", **arguments.server_options(args))
    client = load_client(args.model)
    if not (isinstance(server, HmmServer) and server.grammar.is_rules):
        raise DsrError(f"{args.model}: it has no commands to tune; give a phrase list or JSGF with --grammar")
    options = ReadOptions(raw=RawFormat.parse(args.raw) if args.raw else None, channel=args.channel)
    examples = read_examples(args.recordings, client.sample_rate, options)
    others = audio_files(args.others) if args.others else []
    if args.others and not others:
        raise DsrError(f"--others {args.others}: it holds no recordings; give an audio file, or a folder of them")
    sounds = map(options.recording, track(others, "others"))
    outcomes = try_commands(client, server, track(examples, "commands"), sounds)

    points = [outcomes.at(threshold) for threshold in THRESHOLDS]
    suggestion = outcomes.suggestion()
    if args.json:
        suggested = suggestion and suggestion.threshold
        print(json.dumps({"suggested": suggested, "curve": [point._asdict() for point in points]}))
    else:
        print(_table(points), _advice(outcomes, server.threshold_in_force), sep="\n\n")
    if args.plot:
        _plot(points, args.plot)


def _table(points: list[Point]) -> str:
    lines = ["  ".join(["threshold", *_COLUMNS, "# right, x wrong"])]
    for threshold, *shares in points:
        cells = [("-" if share is None else f"{share:.1%}") for share in shares]
        cells = [cell.rjust(len(column)) for cell, column in zip(cells, _COLUMNS, strict=True)]
        right, wrong = (round(_BAR_WIDTH * (share or 0)) for share in shares[:2])
        lines.append("  ".join([f"{threshold:9.2f}", *cells, "#" * right + "x" * wrong]).rstrip())
    return "\n".join(lines)


def _advice(outcomes: Outcomes, in_force: float | None) -> str:
    from dsr.evaluation.thresholds import LIMITS

    limits = "{wrong:.0%} wrong, {near_misses:.0%} of near misses and {others:.0%} of others".format(**LIMITS)
    counts = f"{outcomes.commands} commands, {len(outcomes.near_misses)} near misses, {len(outcomes.others)} others."
    point = outcomes.suggestion()
    if not point:
        return f"{counts}\nNo threshold gets a command right and takes at most {limits}. Check the grammar, or adapt."
    suggestion = f"Suggested: --threshold {point.threshold:g} (now {in_force:g}), which gets {point.right:.1%} right"
    return f"{counts}\n{suggestion} and takes at most {limits}."


def _plot(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    thresholds, *series = zip(*points, strict=True)
    for name, shares in zip(_COLUMNS, series, strict=True):
        if shares[0] is not None:
            axes.plot(thresholds, [100 * share for share in shares], label=name)
    axes.set(xlabel="threshold", ylabel="recordings (%)", xlim=(0, 1), ylim=(0, 100))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    try:
        figure.savefig(path)
    except ValueError as error:
        raise DsrError(f"--plot {path}: {error}") from None


def add_commands(add_parser: arguments.AddParser) -> None:
    parser = add_parser("tune", help="show what each threshold does to your recorded commands, and suggest one")
    parser.add_argument("model")
    parser.add_argument("recordings", type=Path, help="a corpus with transcripts, or a folder of audio with tags.json")
    parser.add_argument("--others", type=Path, metavar="PATH", help="speech and noise that should give no command")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the curve as a picture too")
    parser.add_argument("--json", action="store_true")
    arguments.add_audio_options(parser)
    arguments.add_server_options(parser)
    parser.set_defaults(run=_tune)
