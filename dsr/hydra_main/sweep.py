"""The table that ends a sweep."""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NoReturn

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from dsr.console import report_error
from dsr.errors import DsrError
from dsr.evaluation.comparison import JOB_FILE
from dsr.scoring.results import Results
from dsr.scoring.table import comparison_table
from dsr.storage import write_file

_UNFINISHED_FILE = "sweep-unfinished.json"


@dataclass(frozen=True)
class JobRecord:
    """How one run of a sweep ended. It goes through a file, since a launcher may run it on another machine."""

    overrides: list[str]
    results: Mapping[str, object] | None = None
    error: str | None = None

    def save(self, folder: Path) -> None:
        write_file(folder / JOB_FILE, json.dumps(asdict(self)))


class SweepTable(Callback):
    """Ends a multirun with one table, whose rows are named by the overrides that differ. A stopped one may go on."""

    def on_multirun_start(self, config: DictConfig, **_: object) -> None:
        folder = Path(config.hydra.sweep.dir)
        command = json.dumps(sorted(config.hydra.overrides.task))
        unfinished = folder / _UNFINISHED_FILE
        goes_on = unfinished.is_file() and unfinished.read_text() == command
        if any(folder.glob("*/results.json")) and not config.overwrite and not goes_on:
            _fail(f"out={folder}: it holds finished runs; choose another folder, or add overwrite=true")
        for path in folder.glob(f"*/{JOB_FILE}"):
            path.unlink()
        write_file(unfinished, command)

    def on_multirun_end(self, config: DictConfig, **_: object) -> None:
        folder = Path(config.hydra.sweep.dir)
        jobs = [job for job in job_records(folder) if job.results or job.error]
        failed = [job for job in jobs if job.error]
        if not failed:
            (folder / _UNFINISHED_FILE).unlink(missing_ok=True)
        if not jobs:
            return
        results = [Results.from_json(job.results) if job.results else None for job in jobs]
        table = comparison_table(list(zip(row_names(jobs), results, strict=True)))
        notes = dict.fromkeys(note for finished in results if finished for note in finished.notes)
        print(f"\n{table}\n", *notes, f"The runs are in {folder}", sep="\n")
        write_file(folder / "comparison.md", table + "\n")
        if failed:
            _fail(f"{len(failed)} of {len(jobs)} runs failed, for the reasons given above")


def job_records(folder: Path) -> list[JobRecord]:
    """Read the records of a sweep's runs, in the order of their numbers."""
    paths = sorted(folder.glob(f"*/{JOB_FILE}"), key=lambda path: (len(path.parent.name), path.parent.name))
    return [JobRecord(**json.loads(path.read_text())) for path in paths]


def row_names(jobs: list[JobRecord]) -> list[str]:
    shared = set.intersection(*(set(job.overrides) for job in jobs))
    return [" ".join(override for override in job.overrides if override not in shared) or "-" for job in jobs]


def _fail(message: str) -> NoReturn:
    """Hydra would turn an exception in a callback into a warning, and carry on."""
    report_error(DsrError(message))
    sys.exit(1)
