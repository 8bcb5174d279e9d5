"""Runs a job under Hydra, once or as a sweep."""

import argparse
import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from dsr.console import log, report_error, run_command, show_messages
from dsr.errors import DsrError
from dsr.hydra_main.overrides import Aliases, resolve_aliases, rewritten
from dsr.hydra_main.sweep import JobRecord
from dsr.options import Node
from dsr.scoring.results import Results
from dsr.scoring.table import results_text, wer_line

Job = Callable[[Node, list[str]], Mapping[str, object] | None]
"""From the composed config and the command line's overrides to the content of its results.json, if it has one."""


def hydra_command(
    config_name: str, job: Job, aliases: Aliases | None = None, implied: Callable[[list[str]], list[str]] | None = None
) -> NoReturn:
    """Run `job` on the composed config, once or for each point of a sweep, and exit.

    `implied` gives the overrides that follow from the command line's.
    """
    aliases = aliases or {}
    # A single run starts once Hydra has returned, which would add a line of its own to an error.
    single_run: list[tuple[DictConfig, list[str]]] = []

    def options_of(config: DictConfig, overrides: list[str]) -> Node:
        show_messages()
        options = cast(Node, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        resolve_aliases(options, aliases, overrides)
        return options | {"out": str(options["out"])}

    def task(config: DictConfig) -> float | None:
        overrides = list(HydraConfig.get().overrides.task)
        if in_sweep():
            return _run_in_sweep(job, options_of(config, overrides), overrides)
        single_run.append((config, overrides))
        return None

    def command() -> None:
        os.environ["HYDRA_FULL_ERROR"] = "1"  # has Hydra raise its errors rather than print them
        sys.argv[1:] = rewritten(sys.argv[1:], config_name, aliases)
        if implied:
            sys.argv[1:] = _with_overrides(sys.argv[1:], implied(sys.argv[1:]))
        try:
            with _help_as_text():
                hydra.main("pkg://dsr.configs", config_name, version_base="1.3")(task)()
            for config, overrides in single_run:
                job(options_of(config, overrides), overrides)
        except MissingMandatoryValue as error:
            raise DsrError(f"{error.full_key}: no value given; add {error.full_key}=...") from None
        except (HydraException, OmegaConfBaseException) as error:
            raise DsrError(_one_line(error)) from None

    run_command(command)


def _with_overrides(arguments: list[str], overrides: list[str]) -> list[str]:
    """Beside the other overrides, as Hydra wants them all in one run."""
    first = next((place for place, text in enumerate(arguments) if "=" in text and text[0] != "-"), len(arguments))
    return [*arguments[:first], *overrides, *arguments[first:]]


def in_sweep() -> bool:
    return HydraConfig.initialized() and HydraConfig.get().mode == RunMode.MULTIRUN


def announce(results: Results, **paths: Path) -> None:
    """Print a run's results and where its files are. In a sweep one line will do, as a table follows."""
    if in_sweep():
        log.info("%s", wer_line(results))
        return
    print(results_text(results))
    for name, path in paths.items():
        print(f"{name.capitalize()}: {path}")


def _run_in_sweep(job: Job, options: Node, overrides: list[str]) -> float | None:
    """Run one point. Its development WER, which is infinite if it fails, is what a sweeper minimises."""
    state = HydraConfig.get()
    folder = Path(state.sweep.dir) / state.sweep.subdir
    log.info("\nRun %d: %s", state.job.num + 1, " ".join(overrides))
    options = options | {"out": str(folder)}
    try:
        record = JobRecord(overrides, results=_finished(folder, options) or job(options, overrides))
    except DsrError as error:  # one refused combination does not end the sweep
        report_error(error)
        record = JobRecord(overrides, error=str(error))
    record.save(folder)
    return math.inf if record.error else cast(float | None, (record.results or {}).get("dev_wer"))


def _finished(folder: Path, options: Node) -> Mapping[str, object] | None:
    """The results of this very point, if the sweep finished it before it was stopped."""
    results, config = folder / "results.json", folder / "config.yaml"
    if options["overwrite"] or not results.is_file() or config.read_bytes() != OmegaConf.to_yaml(options).encode():
        return None
    log.info("It is finished already.")
    return json.loads(results.read_bytes())


@contextmanager
def _help_as_text() -> Iterator[None]:
    """Hydra 1.3 gives argparse a help object that is no string, which Python refuses from 3.14 on."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_argument_with_text(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if options.get("help") is not None:
            options["help"] = str(options["help"])
        return add_argument(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_argument_with_text  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign]


def _one_line(error: Exception) -> str:
    text = str(error).split("Config search path")[0].split("See https://")[0].strip()
    if "To append to your config" in text:
        return f"{text.splitlines()[0].rstrip('.')}: no such option here; --help lists the options"
    if isinstance(error, OverrideParseException):
        return f"{error.override}: not understood; write key=value, or \"key='odd value'\""
    return " ".join(text.replace("\n\n", ". ").split())
