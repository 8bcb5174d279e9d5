"""The file of measured figures, and the manual's tables that are made from it.

    python scripts/benchmarks/figures.py run recipes an4 dsr.train experiment=an4 out=runs/an4
    python scripts/benchmarks/figures.py sweep an4_context out=runs/context
    python scripts/benchmarks/figures.py compare comparisons "tied minus Gaussian" runs/an4 runs/an4_gmm
    python scripts/benchmarks/figures.py tables

`run` runs a training or an evaluation, and records its results as a row of a table. `sweep` runs one of
configs/sweep, and records a table of its name. `compare` records the paired difference of two finished runs.
The benchmarks record their figures when given --record.
`tables` writes the recorded figures into each Markdown table that stands under a comment such as

    <!-- figures: recipes | {wer:.1f} | * | {bit_rate:,} -->

It names the table in the file, and has a format for each column after the first, which holds the row's name.
A `*` leaves that column as it is written, and a cell stays empty if its row lacks a value.
With `*` for the table, each line names its own, as `TABLE: ROW`.
"""

import argparse
import json
import os
import platform
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from dsr.console import run_command
from dsr.errors import DsrError
from dsr.evaluation import comparison
from dsr.hydra_main.sweep import job_records, row_names
from dsr.scoring.results import Results
from dsr.scoring.table import paired_difference
from dsr.storage import write_file

ROOT = Path(__file__).resolve().parents[2]
FILE = ROOT / "docs" / "figures" / "figures.json"
VERSION = 1

_TABLE = re.compile(r"^<!-- figures: (?P<formats>.*) -->\n(?:\|.*\n){2}(?P<rows>(?:\|.*\n)+)", re.MULTILINE)
_AS_WRITTEN = "*"
_ANY_TABLE = "*"
_DIGITS = 3
_NETWORK_COLUMNS = {
    "weights": "weights",
    "frame_error": "flat_start_phoneme_frame_error",
    "phoneme_error": "flat_start_phoneme_error",
    "insertions": "flat_start_insertions",
}

Values = Mapping[str, float | None]


@dataclass(frozen=True)
class Row:
    table: str
    name: str
    values: dict[str, float]
    command: str
    commit: str
    processor: str


def load(file: Path = FILE) -> dict[tuple[str, str], Row]:
    """The rows, by their table and name."""
    document = json.loads(file.read_bytes())
    if document["version"] != VERSION:
        raise DsrError(f"{file}: it has version {document['version']}; use the scripts of its own checkout")
    rows = [Row(**fields) for fields in document["rows"]]
    return {(row.table, row.name): row for row in rows}


def store(row: Row, file: Path = FILE) -> None:
    """Add or replace a row. Each has a line of its own, which keeps changes readable."""
    rows = load(file) if file.exists() else {}
    rows[row.table, row.name] = row
    lines = ",\n".join(json.dumps(asdict(rows[key])) for key in sorted(rows))
    write_file(file, f'{{"version": {VERSION}, "rows": [\n{lines}\n]}}\n')


class Recorder:
    """Records the figures of one command. It notes the commit when it is made, so make it before measuring."""

    def __init__(self, enabled: bool = True, arguments: Sequence[str] = sys.argv) -> None:
        self._enabled = enabled
        self._command = _portable(["python", *arguments])
        self._commit = _commit() if enabled else ""

    def row(self, table: str, name: str, values: Values) -> Row:
        known = {key: round(value, _DIGITS) for key, value in values.items() if value is not None}
        return Row(table, name, known, self._command, self._commit, _processor())

    def add(self, table: str, name: str, values: Values) -> Row:
        row = self.row(table, name, values)
        if self._enabled:
            store(row)
        return row


def add_record_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--record", action="store_true", help=f"write the figures to {FILE.relative_to(ROOT)}")


def model_name(model: str | Path) -> str:
    """`english` for the built-in model, and `an4` for runs/an4 or runs/an4/model."""
    path = Path(model)
    return path.parent.name if path.name == "model" else path.name


def results_of(folder: Path) -> Results:
    return Results.from_json(json.loads((folder / "results.json").read_bytes()))


def values_of_run(folder: Path) -> Values:
    return _values(results_of(folder))


def _values(results: Results) -> Values:
    """The WER of each test set is under `wer_` and its name, and the weight of each context under `weight_`."""
    values: dict[str, float | None] = {f"wer_{name}": errors.wer for name, errors in results.sets.items()}
    values["wer"] = results.wer
    values["low"], values["high"] = results.interval
    values["dev_wer"] = results.training.dev_wer
    values["bit_rate"] = results.bit_rate
    values["rtp_bit_rate"] = results.rtp_bit_rate
    values["minutes"] = results.training.train_seconds / 60 or None
    values |= {f"weight_{name}": weight for name, weight in results.training.context_weights.items()}
    network = results.training.network or {}
    values |= {column: network.get(metric) for column, metric in _NETWORK_COLUMNS.items()}
    return values


def differences(results: Results, baseline: Results) -> Values:
    """The paired `difference` in WER, with `difference_low` and `difference_high`. Test set A's is `difference_A`."""
    weights = {"difference": results.headline} | {f"difference_{name}": {name: 1.0} for name in results.sets}
    values = {}
    for key, sets in weights.items():
        if paired := paired_difference(results, baseline, sets):
            values[key], (values[f"{key}_low"], values[f"{key}_high"]) = paired
    return values


def rows_of_sweep(folder: Path) -> dict[str, Values]:
    """A row's name lists the values that were swept. Its `difference` in WER is from the first row, and paired."""
    jobs = job_records(folder)
    runs = [Results.from_json(job.results or {}) for job in jobs]
    rows = {}
    for overrides, results in zip(row_names(jobs), runs, strict=True):
        values = dict(_values(results))
        if results is not runs[0]:
            values |= differences(results, runs[0])
        rows[_row_name(overrides)] = values
    return rows


def rows_over_seeds(folder: Path) -> dict[str, Values]:
    """As `dsr compare --over seed` has them. Each second row's `difference` is from the row before, its control."""
    rows = {}
    for number, row in enumerate(comparison.compare([folder], ["seed"])):
        values = {"wer": row.wer, "deviation": row.deviation, "dev_wer": row.dev_wer, "bit_rate": row.bit_rate}
        values["low"], values["high"] = row.interval
        if number % 2:
            paired = comparison.compare([folder], ["seed"], folder / str(number - 1))[number]
            values["difference"] = paired.difference
            values["difference_low"], values["difference_high"] = paired.difference_interval or (None, None)
        rows[_row_name(row.name)] = values
    return rows


def _row_name(overrides: str) -> str:
    return ", ".join(override.partition("=")[2] for override in overrides.split())


def run(table: str, name: str, module: str, options: Sequence[str]) -> None:
    recorder, folder = _execute(module, options)
    recorder.add(table, name, values_of_run(folder))


def sweep(name: str, options: Sequence[str]) -> None:
    recorder, folder = _execute("dsr.train", [f"sweep={name}", *options])
    has_seeds = any("seed=" in name for name in row_names(job_records(folder)))
    for row, values in (rows_over_seeds if has_seeds else rows_of_sweep)(folder).items():
        recorder.add(name, row, values)


def compare(table: str, name: str, folder: Path, baseline: Path) -> None:
    values = differences(results_of(folder), results_of(baseline))
    if not values:
        raise DsrError(f"{folder} and {baseline} were not tested on the same recordings, so they cannot be paired")
    Recorder().add(table, name, values)


def _execute(module: str, options: Sequence[str]) -> tuple[Recorder, Path]:
    """Returns the command's recorder, and the folder of its results."""
    folders = [option.removeprefix("out=") for option in options if option.startswith("out=")]
    if not folders:
        raise DsrError(f"{module}: its results are read from a folder; give out=FOLDER")
    arguments = ["-m", module, *options]
    recorder = Recorder(arguments=arguments)
    if subprocess.run([sys.executable, *arguments]).returncode:
        raise DsrError(f"{module} has failed, so nothing is recorded; see its error")
    return recorder, Path(folders[-1])


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("dsr/models/*/README.md"))]


def with_figures(page: str, rows: Mapping[tuple[str, str], Row]) -> str:
    """The page's text with the recorded figures in its tables."""

    def filled(match: re.Match[str]) -> str:
        table, *formats = _cells(match["formats"])
        lines = []
        for line in match["rows"].splitlines():
            label, *written = _cells(line[1:-1])
            key = _key(table, label.replace("`", ""))
            if key not in rows:
                raise DsrError(f"{FILE.name}: the table {key[0]} has no row {key[1]}; measure it, or remove its line")
            cells = [label, *_formatted(formats, written, rows[key])]
            lines.append("".join(f"| {cell} " if cell else "| " for cell in cells) + "|\n")
        return match[0].removesuffix(match["rows"]) + "".join(lines)

    return _TABLE.sub(filled, page)


def _key(table: str, label: str) -> tuple[str, str]:
    if table != _ANY_TABLE:
        return table, label
    table, _, name = label.partition(": ")
    return table, name


def _formatted(formats: Sequence[str], written: Sequence[str], row: Row) -> Iterator[str]:
    for cell_format, cell in zip(formats, written, strict=True):
        try:
            yield cell if cell_format == _AS_WRITTEN else cell_format.format(commit=row.commit, **row.values)
        except KeyError:
            yield ""


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")]


def _portable(words: Sequence[str]) -> str:
    """The command as anyone can run it from the checkout."""
    command = shlex.join(word for word in words if word != "--record").replace(f"{ROOT}/", "")
    data = os.environ.get("DSR_DATA")
    return command.replace(data, "$DSR_DATA") if data else command


def _commit() -> str:
    """With a `+` if the package or its recipes differ from it."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()

    changes = git("status", "--porcelain", "dsr", "configs", ":!*.md")
    return git("rev-parse", "--short=7", "HEAD") + ("+" if changes else "")


def _processor() -> str:
    """A virtual machine's processor has a vague name, so its family and model follow."""
    cpuinfo = Path("/proc/cpuinfo")
    facts = dict(re.findall(r"^(.*?)\s*: (.*)$", cpuinfo.read_text() if cpuinfo.exists() else "", re.MULTILINE))
    if "model name" not in facts:
        return platform.machine()
    return f"{facts['model name']}, family {facts.get('cpu family')}, model {facts.get('model')}"


def _write_tables() -> None:
    rows = load()
    for page in pages():
        write_file(page, with_figures(page.read_text(encoding="utf-8"), rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    run_parser = commands.add_parser("run")
    run_parser.add_argument("table")
    run_parser.add_argument("row")
    run_parser.add_argument("module", choices=("dsr.train", "dsr.evaluate"))
    run_parser.add_argument("options", nargs="+")
    run_parser.set_defaults(run=lambda args: run(args.table, args.row, args.module, args.options))
    sweep_parser = commands.add_parser("sweep")
    sweep_parser.add_argument("name")
    sweep_parser.add_argument("options", nargs="+")
    sweep_parser.set_defaults(run=lambda args: sweep(args.name, args.options))
    compare_parser = commands.add_parser("compare")
    compare_parser.add_argument("table")
    compare_parser.add_argument("row")
    compare_parser.add_argument("folder", type=Path)
    compare_parser.add_argument("baseline", type=Path)
    compare_parser.set_defaults(run=lambda args: compare(args.table, args.row, args.folder, args.baseline))
    commands.add_parser("tables").set_defaults(run=lambda _: _write_tables())
    args = parser.parse_args()
    run_command(lambda: args.run(args))


if __name__ == "__main__":
    main()
