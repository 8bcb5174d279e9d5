"""Results as text tables."""

from collections.abc import Sequence
from typing import Any

from dsr.scoring.wer import weighted_rate
from dsr.storage import Tree


def markdown_table(rows: Sequence[Sequence[Any]]) -> str:
    """The first row is the heading. It reads well in a terminal, and can be pasted into a document."""
    cells = [[str(cell).replace("|", "\\|") for cell in row] for row in rows]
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
    finished = [results for _, results in runs if "error" not in results]
    several_networks = len({str(results["network"]) for results in finished if results.get("network")}) > 1
    rows = [{"run": name} | _columns(results, several_networks) for name, results in runs]
    for row, (_, results) in zip(rows, runs, strict=True):
        if "error" not in results and results is not finished[0] and (text := paired_text(results, finished[0])):
            row["against the first"] = text
    heading = list(dict.fromkeys(column for row in sorted(rows, key=len, reverse=True) for column in row))
    return markdown_table([heading, *([row.get(column, "-") for column in heading] for row in rows)])


def paired_text(results: Tree, baseline: Tree, sets: dict[str, float] | None = None) -> str | None:
    """The difference in the headline, or in weighted `sets`, with its paired interval; None if the tests differ."""
    sets, ours, theirs = sets or results["headline"], results["recordings"], baseline["recordings"]
    if any(ours[name].keys() != theirs.get(name, {}).keys() for name in sets):
        return None
    terms = [(sign * weight, part[name]) for name, weight in sets.items() for sign, part in ((1, ours), (-1, theirs))]
    difference, (low, high) = weighted_rate(terms)
    return f"{difference:+.1f} ({low:+.1f} to {high:+.1f})"


def _columns(results: Tree, with_network: bool) -> dict[str, Any]:
    if "error" in results:
        return {"WER %": "failed"}
    columns = {}
    if with_network and (network := results.get("network")):
        columns["weights"] = network["weights"]
        columns["FER %"], columns["PER %"] = (f"{network[key]:.1f}" for key in ("phoneme_frame_error", "phoneme_error"))
    if len(results["sets"]) > 1:
        columns |= {name: f"{figures['wer']:.1f}" for name, figures in results["sets"].items()}
    return columns | {
        "WER %": f"{results['wer']:.1f}",
        "95% interval": interval_text(results),
        "words": results["words"],
        "bit/s": results["bit_rate"],
    }
