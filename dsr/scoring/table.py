"""Results as text tables."""

from collections.abc import Mapping, Sequence

from dsr.scoring.results import Results
from dsr.scoring.wer import ErrorRate, weighted_rate


def markdown_table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the heading. It reads well in a terminal, and can be pasted into a document."""
    cells = [[str(cell).replace("|", "\\|") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [" | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "\n".join(f"| {line} |" for line in lines)


def interval_text(rate: ErrorRate) -> str:
    low, high = rate.interval
    return f"{low:.1f} to {high:.1f}"


def wer_line(rate: ErrorRate) -> str:
    return f"WER {rate.wer:.2f}% (95% interval {interval_text(rate)}, {rate.words} words)"


def results_text(results: Results) -> str:
    rows: list[Sequence[object]] = [("set", "WER %", "95% interval", "words")]
    for name, rate in {**results.sets, **results.subsets}.items():
        rows.append((name, f"{rate.wer:.2f}", interval_text(rate), rate.words))
    lines = [markdown_table(rows), ""]
    lines.append(f"{results.corpus}: {wer_line(results)} at {results.bit_rate} bit/s, engine {results.engine}")
    if results.rejected:
        counts = ", ".join(f"{count} of {name}" for name, count in results.rejected.items())
        lines.append(f"Rejected utterances, whose words count as deleted: {counts}")
    return "\n".join([*lines, *results.notes])


def comparison_table(runs: Sequence[tuple[str, Results | None]]) -> str:
    """One row for each named run. A run that failed has no results."""
    finished = [results for _, results in runs if results]
    networks = {str(results.training.network) for results in finished if results.training.network}
    rows = []
    for name, results in runs:
        row: dict[str, object] = {"run": name}
        row |= _columns(results, with_network=len(networks) > 1) if results else {"WER %": "failed"}
        if results and results is not finished[0]:
            difference = paired_text(results, finished[0])
            if difference:
                row["against the first"] = difference
        rows.append(row)
    fullest_first = sorted(rows, key=len, reverse=True)
    heading = list(dict.fromkeys(column for row in fullest_first for column in row))
    return markdown_table([heading, *([row.get(column, "-") for column in heading] for row in rows)])


def paired_text(results: Results, baseline: Results, weights: Mapping[str, float] | None = None) -> str | None:
    paired = paired_difference(results, baseline, weights)
    if paired is None:
        return None
    difference, (low, high) = paired
    return f"{difference:+.1f} ({low:+.1f} to {high:+.1f})"


def paired_difference(
    results: Results, baseline: Results, weights: Mapping[str, float] | None = None
) -> tuple[float, tuple[float, float]] | None:
    """The difference in WER with its paired interval, or None if the two were not tested on the same recordings.

    `weights` are those of the test sets, by default the corpus's.
    """
    terms = []
    for name, weight in (weights or results.headline).items():
        if results.recordings[name].keys() != baseline.recordings.get(name, {}).keys():
            return None
        terms.append((weight, results.recordings[name]))
        terms.append((-weight, baseline.recordings[name]))
    return weighted_rate(terms)


def _columns(results: Results, with_network: bool) -> dict[str, object]:
    columns: dict[str, object] = {}
    network = results.training.network
    if with_network and network:
        columns["weights"] = network["weights"]
        for heading, metric in (("FER %", "flat_start_phoneme_frame_error"), ("PER %", "flat_start_phoneme_error")):
            if metric in network:
                columns[heading] = f"{network[metric]:.1f}"
    if results.training.dev_wer is not None:
        columns["dev WER %"] = f"{results.training.dev_wer:.1f}"
    if len(results.sets) > 1:
        columns |= {name: f"{rate.wer:.1f}" for name, rate in results.sets.items()}
    columns["WER %"] = f"{results.wer:.1f}"
    columns["95% interval"] = interval_text(results)
    columns["words"] = results.words
    columns["bit/s"] = results.bit_rate
    return columns
