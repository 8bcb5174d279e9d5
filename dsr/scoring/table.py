"""Results as text tables."""

from collections.abc import Sequence
from typing import Any

from dsr.storage import Tree


def markdown_table(rows: Sequence[Sequence[Any]]) -> str:
    """The first row is the heading. It reads well in a terminal, and can be pasted into a document."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [" | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "\n".join(f"| {line} |" for line in lines)


def interval_text(figures: Tree) -> str:
    return "{:.1f} to {:.1f}".format(*figures["interval"])


def wer_line(figures: Tree) -> str:
    return f"WER {figures['wer']:.2f}% (95% interval {interval_text(figures)}, {figures['words']} words)"


def results_text(results: Tree) -> str:
    sets = results["sets"] | results["subsets"]
    rows = [(name, f"{part['wer']:.2f}", interval_text(part), part["words"]) for name, part in sets.items()]
    table = markdown_table([("set", "WER %", "95% interval", "words"), *rows])
    headline = f"{results['corpus']}: {wer_line(results)} at {results['bit_rate']} bit/s, engine {results['engine']}"
    return "\n".join([table, "", headline, *results["notes"]])


def comparison_table(runs: Sequence[tuple[str, Tree]]) -> str:
    """One row for each named run. A run that was refused has an `error` in place of its results."""
    names = list(dict.fromkeys(name for _, results in runs for name in results.get("sets", ())))
    names = names if len(names) > 1 else []
    rows = [["run", *names, "WER %", "95% interval", "words", "bit/s"]]
    for run, results in runs:
        if "error" in results:
            rows.append([run, *["-"] * len(names), "failed", "-", "-", "-"])
            continue
        sets = [f"{results['sets'][name]['wer']:.1f}" if name in results["sets"] else "-" for name in names]
        rows.append([run, *sets, f"{results['wer']:.1f}", interval_text(results), results["words"], results["bit_rate"]])
    return markdown_table(rows)
