"""What the three Hydra commands share: one-line errors, and the table that ends a sweep."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, OverrideParseException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from dsr.console import log, report_error, run_command, show_messages
from dsr.errors import DsrError
from dsr.scoring.table import comparison_table, results_text, wer_line
from dsr.storage import Tree, write_file

_JOB_FILE = "sweep-job.json"


def hydra_command(config_name: str, job: Callable[[Tree], Tree | None]) -> NoReturn:
    """Run `job` on the composed config, once or for each point of a sweep. It returns its results, if it has any."""
    alone: list[DictConfig] = []  # runs once Hydra has returned, which would add a line of its own to an error

    def resolved(config: DictConfig) -> Any:
        show_messages()
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)

    def task(config: DictConfig) -> None:
        state = HydraConfig.get()
        if state.mode != RunMode.MULTIRUN:
            alone.append(config)
            return
        options = resolved(config)
        folder = Path(state.sweep.dir) / state.sweep.subdir
        log.info("\nRun %d: %s", state.job.num + 1, " ".join(state.overrides.task))
        try:
            results = job(options | {"out": str(folder)})
        except DsrError as error:  # one refused combination does not end the sweep
            report_error(error)
            results = {"error": str(error)}
        record = {"overrides": list(state.overrides.task), "results": results}
        write_file(folder / _JOB_FILE, json.dumps(record))

    def command() -> None:
        os.environ["HYDRA_FULL_ERROR"] = "1"  # has Hydra raise its errors rather than print them
        sys.argv[1:] = map(_quoted, sys.argv[1:])
        try:
            hydra.main("pkg://dsr.configs", config_name, version_base="1.3")(task)()
            for options in map(resolved, alone):
                job(options | {"out": str(options["out"])})
        except MissingMandatoryValue as error:
            raise DsrError(f"{error.full_key}: no value given; add {error.full_key}=...") from None
        except (HydraException, OmegaConfBaseException) as error:
            raise DsrError(_one_line(error)) from None

    run_command(command)


def _quoted(argument: str) -> str:
    """Hydra's grammar has no accents, `~` or `=` in bare values, but paths do."""
    key, equals, value = argument.partition("=")
    if not equals or key.startswith("-") or value.startswith(("[", "{", "'", '"')):
        return argument
    try:
        OverridesParser.create().parse_override(argument)
    except HydraException:
        path = str(Path(value).expanduser()) if value.startswith("~/") else value
        return f"{key}={QuotedString(path, Quote.single).with_quotes()}"
    return argument


def _one_line(error: Exception) -> str:
    text = str(error).split("Config search path")[0].split("See https://")[0].strip()
    if "To append to your config" in text:
        return f"{text.splitlines()[0].rstrip('.')}: no such option here; --help lists the options"
    if isinstance(error, OverrideParseException):
        return f"{error.override}: not understood; write key=value, or \"key='odd value'\""
    return " ".join(text.replace("\n\n", ". ").split())


class SweepTable(Callback):
    """Ends a multirun with one table, whose rows are named by the overrides that differ."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if any(folder.glob("*/results.json")) and not config.overwrite:
            _fail(f"out={folder}: it holds finished runs; choose another folder, or add overwrite=true")
        for path in folder.glob(f"*/{_JOB_FILE}"):
            path.unlink()

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        paths = sorted(folder.glob(f"*/{_JOB_FILE}"), key=lambda path: path.parent.name.zfill(9))
        jobs = [json.loads(path.read_text()) for path in paths]
        jobs = [job for job in jobs if job["results"]]
        if not jobs:
            return
        shared = set.intersection(*(set(job["overrides"]) for job in jobs))
        names = [" ".join(option for option in job["overrides"] if option not in shared) or "-" for job in jobs]
        table = comparison_table([(name, job["results"]) for name, job in zip(names, jobs, strict=True)])
        notes = dict.fromkeys(note for job in jobs for note in job["results"].get("notes", ()))
        print(f"\n{table}\n", *notes, f"The runs are in {folder}", sep="\n")
        write_file(folder / "comparison.md", table + "\n")
        if failed := sum("error" in job["results"] for job in jobs):
            _fail(f"{failed} of {len(jobs)} runs failed, for the reasons given above")


def _fail(message: str) -> NoReturn:
    """Hydra would turn an exception in a callback into a warning, and carry on."""
    report_error(DsrError(message))
    sys.exit(1)


def in_sweep() -> bool:
    return HydraConfig.initialized() and HydraConfig.get().mode == RunMode.MULTIRUN


def announce(results: Tree, **paths: Path) -> None:
    """Print a run's results and where its files are. In a sweep one line will do, as a table follows."""
    if in_sweep():
        log.info("%s", wer_line(results))
    else:
        print(results_text(results), *(f"{name.capitalize()}: {path}" for name, path in paths.items()), sep="\n")
