"""`dsr compare`: finished runs in one table, and in a plot."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dsr.cli.arguments import AddParser
from dsr.console import log, printable
from dsr.errors import DsrError
from dsr.scoring.formats import spreadsheet_text

if TYPE_CHECKING:
    from dsr.evaluation.comparison import Row

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"}
)
_CSV_HEADING = "name runs bit_rate dev_wer wer deviation low high difference difference_low difference_high"


def add_commands(add_parser: AddParser) -> None:
    parser = add_parser("compare", help="set finished runs side by side, with paired intervals")
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="the folder of a run or a sweep")
    parser.add_argument(
        "--over", action="append", default=[], metavar="KEY", help="average runs that differ only in this, such as seed"
    )
    parser.add_argument("--baseline", type=Path, metavar="RUN", help="what the others are set against (the first)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw WER against bit rate, as PDF, SVG or PNG")
    parser.add_argument("--format", choices=("markdown", "csv", "latex", "json"), default="markdown")
    parser.set_defaults(run=_compare)


def _compare(args: Namespace) -> None:
    from dsr.evaluation.comparison import compare  # here, since dsr-runtime cannot score
    from dsr.scoring.table import markdown_table

    if args.plot and args.plot.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise DsrError(f"--plot {args.plot}: its name must end in .pdf, .svg or .png")
    rows = compare(args.runs, args.over, args.baseline)
    if sum(row.difference is None for row in rows) > 1:
        log.warning("Runs that were tested on other speech than the baseline have no difference from it.")
    if args.format == "json":
        print(json.dumps([asdict(row) for row in rows], indent=1))
    elif args.format == "csv":
        _print_csv(rows)
    else:
        print((_latex_table if args.format == "latex" else markdown_table)(_cells(rows)))
    if args.plot:
        _plot(rows, args.plot)


def _cells(rows: Sequence[Row]) -> list[list[str]]:
    """The heading and the rows, without the columns that no row fills."""
    columns = {
        "system": [printable(row.name) for row in rows],
        "runs": [str(row.runs) for row in rows],
        "bit/s": [f"{row.bit_rate:.0f}" for row in rows],
        "dev WER %": ["" if row.dev_wer is None else f"{row.dev_wer:.1f}" for row in rows],
        "WER %": [f"{row.wer:.1f}" for row in rows],
        "SD": ["" if row.deviation is None else f"{row.deviation:.1f}" for row in rows],
        "95% interval": ["{:.1f} to {:.1f}".format(*row.interval) for row in rows],
        "against the baseline": [_difference(row) for row in rows],
    }
    filled = [[heading, *cells] for heading, cells in columns.items() if any(cells)]
    return [list(line) for line in zip(*filled, strict=True)]


def _difference(row: Row) -> str:
    if row.difference is None or row.difference_interval is None:
        return ""
    return "{:+.1f} ({:+.1f} to {:+.1f})".format(row.difference, *row.difference_interval)


def _latex_table(cells: list[list[str]]) -> str:
    """A tabular, for the package booktabs."""
    heading, *body = (" & ".join(cell.translate(_LATEX) for cell in line) + r" \\" for line in cells)
    start = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([start, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _print_csv(rows: Sequence[Row]) -> None:
    print(*_CSV_HEADING.split(), sep=",")
    for row in rows:
        figures = [row.bit_rate, row.dev_wer, row.wer, row.deviation, *row.interval, row.difference]
        figures += row.difference_interval or (None, None)
        cells = ("" if figure is None else f"{figure:.2f}" for figure in figures)
        print(spreadsheet_text(printable(row.name)), row.runs, *cells, sep=",")


def _plot(rows: Sequence[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="payload, bit/s", ylabel="WER, %")
    points = []
    for row in rows:
        (point,) = axes.plot(row.bit_rate, row.wer, "o")
        axes.vlines(row.bit_rate, *row.interval, colors=point.get_color())
        points.append(point)
    rates = [row.bit_rate for row in rows]
    if 0 < 10 * min(rates) < max(rates):
        axes.set_xscale("log")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(points, [printable(row.name).replace("$", r"\$") for row in rows], fontsize="small")
    figure.savefig(path, dpi=200)
