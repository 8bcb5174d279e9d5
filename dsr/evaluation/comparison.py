"""Finished runs side by side: means over seeds, and paired differences from a baseline."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import cast

import numpy as np
import yaml

from dsr.errors import DsrError
from dsr.scoring.results import Results
from dsr.scoring.wer import Interval

JOB_FILE = "sweep-job.json"
"""In each run of a sweep, with the overrides that name it."""

_RESAMPLES = 2000
_PLACES = ("out", "cache", "overwrite")
_MOST_KEYS_IN_A_NAME = 3


@dataclass(frozen=True)
class Row:
    """One system, as the mean of its runs. WERs are in percent, and intervals cover 95%."""

    name: str
    runs: int
    bit_rate: float
    dev_wer: float | None
    wer: float
    deviation: float | None
    """The standard deviation of the runs' WERs."""
    interval: Interval
    difference: float | None
    """From the baseline. None for the baseline itself, and for a system that was tested on other speech."""
    difference_interval: Interval | None


@dataclass(frozen=True, eq=False)
class _Run:
    folder: Path
    results: Results
    options: Mapping[str, str]
    overrides: Mapping[str, str] | None


def compare(folders: Sequence[Path], over: Sequence[str] = (), baseline: Path | None = None) -> list[Row]:
    """Compare runs. The bootstrap draws both the test recordings and each system's runs.

    Args:
        folders: Those of runs, or of sweeps.
        over: Keys such as `seed`. Runs that differ in no others are one system.
        baseline: A run of the system that the others are set against; by default the first.
    """
    found = [run.resolve() for folder in [*folders, *filter(None, [baseline])] for run in _runs_in(folder)]
    runs = [_read(folder) for folder in dict.fromkeys(found)]
    for key in over:
        if not any(_is_under(option, [key]) for run in runs for option in run.options):
            raise DsrError(f"--over {key}: no run has that option; name a key of their config.yaml, such as seed")
    grouped: dict[object, list[_Run]] = {}
    for run in runs:
        grouped.setdefault(frozenset(_without(run.options, over).items()) if over else run, []).append(run)
    systems = list(grouped.values())

    wanted = {folder.resolve() for folder in _runs_in(baseline)} if baseline else {runs[0].folder}
    first, *others = (system for system in systems if any(run.folder in wanted for run in system))
    if others:
        raise DsrError(f"--baseline {baseline}: it holds {1 + len(others)} systems; name one of its runs")
    resampled = [_resampled_means(system, seed) for seed, system in enumerate(systems)]
    of_baseline = resampled[systems.index(first)]

    rows = []
    for name, system, means in zip(_names(systems, over), systems, resampled, strict=True):
        wers = [run.results.wer for run in system]
        dev_wers = [run.results.training.dev_wer for run in system]
        is_paired = system is not first and _test_of(system[0]) == _test_of(first[0])
        rows.append(
            Row(
                name=name,
                runs=len(system),
                bit_rate=fmean(run.results.bit_rate for run in system),
                dev_wer=None if None in dev_wers else fmean(cast(list[float], dev_wers)),
                wer=fmean(wers),
                deviation=stdev(wers) if len(wers) > 1 else None,
                interval=_interval(means),
                difference=fmean(wers) - fmean(run.results.wer for run in first) if is_paired else None,
                difference_interval=_interval(means - of_baseline) if is_paired else None,
            )
        )
    return rows


def _runs_in(folder: Path) -> list[Path]:
    if (folder / "results.json").is_file():
        return [folder]
    runs = sorted((path.parent for path in folder.glob("*/results.json")), key=lambda run: (len(run.name), run.name))
    if not runs:
        raise DsrError(f"{folder}: no results.json in it; give the folder of a finished run or sweep")
    return runs


def _read(folder: Path) -> _Run:
    try:
        results = Results.from_json(json.loads((folder / "results.json").read_bytes()))
        options = _flattened(yaml.safe_load((folder / "config.yaml").read_bytes()))
        given = json.loads((folder / JOB_FILE).read_bytes())["overrides"] if (folder / JOB_FILE).is_file() else None
    except (ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        raise DsrError(f"{folder}: its results or its config are damaged ({error!r}); run it again") from None
    overrides = None if given is None else {key: value for key, _, value in (text.partition("=") for text in given)}
    return _Run(folder, results, _without(options, _PLACES), overrides)


def _flattened(value: object, path: str = "") -> dict[str, str]:
    if not isinstance(value, dict):
        return {path.removeprefix("."): str(value)}
    return {key: text for name, item in value.items() for key, text in _flattened(item, f"{path}.{name}").items()}


def _is_under(option: str, keys: Sequence[str]) -> bool:
    return any(f"{option}.".startswith(f"{key}.") for key in keys)


def _without(options: Mapping[str, str], keys: Sequence[str]) -> dict[str, str]:
    return {option: value for option, value in options.items() if not _is_under(option, keys)}


def _names(systems: Sequence[Sequence[_Run]], over: Sequence[str]) -> list[str]:
    """By the sweep's overrides that differ; failing that by a few options that do, or else by their folders."""
    firsts = [system[0] for system in systems]
    by_overrides = [run.overrides or {} for run in firsts]
    for settings in (by_overrides, [run.options for run in firsts]):
        kept = [_without(options, [*over, *_PLACES]) for options in settings]
        shared = set.intersection(*(set(options.items()) for options in kept))
        parts = [[f"{key}={value}" for key, value in options.items() if (key, value) not in shared] for options in kept]
        names = [" ".join(own) for own in parts]
        is_short = settings is by_overrides or max(map(len, parts)) <= _MOST_KEYS_IN_A_NAME
        if all(names) and len(set(names)) == len(names) and is_short:
            return names
    here = Path.cwd()
    return [str(run.folder.relative_to(here) if run.folder.is_relative_to(here) else run.folder) for run in firsts]


def _test_of(run: _Run) -> object:
    """What two runs must share for their errors to be paired: the sets' weights, recordings and counts of words."""
    results = run.results
    sets = {name: {key: words for key, (_, words) in results.recordings[name].items()} for name in results.headline}
    return dict(results.headline), sets


def _resampled_means(system: Sequence[_Run], seed: int) -> np.ndarray:
    """A system's mean WER in each resample, (resample,). All systems of one test draw the same recordings."""
    for run in system[1:]:
        if _test_of(run) != _test_of(system[0]):
            raise DsrError(f"{run.folder}: it was tested on other speech than {system[0].folder}; compare them apart")
    first = system[0].results
    recordings = sorted({key for name in first.headline for key in first.recordings[name]})
    times_drawn = _draws(len(recordings), np.random.default_rng(0))
    wers = np.zeros((_RESAMPLES, len(system)))
    for column, run in enumerate(system):
        for name, weight in first.headline.items():
            counts = np.array([run.results.recordings[name].get(key, (0, 0)) for key in recordings], float)
            errors, words = (times_drawn @ counts).T
            wers[:, column] += weight * 100 * errors / words.clip(min=1)
    return (wers * _draws(len(system), np.random.default_rng(1 + seed))).mean(axis=1)


def _draws(count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of so many things is drawn with replacement, (resample, thing)."""
    return rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES).astype(float)


def _interval(values: np.ndarray) -> Interval:
    low, high = np.percentile(values, [2.5, 97.5]).round(2).tolist()
    return low, high
