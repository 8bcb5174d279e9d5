"""Tests marked with one of `NEEDS` skip when it is missing, unless `--require` names it."""

import importlib.util
import io
import json
import os
import runpy
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import hypothesis
import pytest
import torch
from spoken import write_corpus

DATA = Path(os.environ["DSR_DATA"]).resolve() if os.environ.get("DSR_DATA") else None


def has_programs(*names):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return all(shutil.which(name, path=path) for name in names)


def has_speech():
    folders = ("fsdd", "an4", "noise", "etsi", "read5k", "libri", "orders", "keywords")
    return DATA is not None and all((DATA / name).is_dir() for name in folders)


def has_whisper():
    from dsr.errors import DsrError
    from dsr.recognizer.whisper.download import converted_folder

    if torch.__version__ < "2":
        return False
    try:
        return converted_folder("tiny").is_dir()
    except DsrError:
        return False


NEEDS = {
    "k2": (partial(importlib.util.find_spec, "k2"), "k2 is not installed"),
    "speech": (has_speech, "DSR_DATA does not point at the recordings"),
    "whisper": (has_whisper, "whisper-tiny cannot be fetched, or this is the pinned stack"),
    "links": (partial(has_programs, "mosquitto", "mosquitto_passwd", "direwolf"), "no Mosquitto or Dire Wolf"),
    "compilers": (partial(has_programs, "gcc", "clang", "make"), "no gcc, clang or make"),
    "emulator": (partial(has_programs, "arm-none-eabi-gcc", "qemu-system-arm"), "no Arm compiler or QEMU"),
    "flite": (partial(has_programs, "flite"), "no Flite"),
    "browser": (partial(has_programs, "chromium"), "no Chromium"),
}


SLOW_FOLDERS = ("links", "runtime", "firmware")  # their tests start processes
LONGEST_FOLDERS = ("training", "released", "firmware", "runtime")  # first, so that the workers end together
PINNED_FOLDERS = ("training", "search", "storage")
PINNED_FILES = ("formats", "stored", "released_training")


@cache
def is_present(need):
    return bool(NEEDS[need][0]())


hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--require", action="append", default=[], choices=list(NEEDS), help="fail rather than skip these")
    parser.addoption("--quick", action="store_true", help="only the tests that train nothing and need no peer")
    parser.addoption("--pinned", action="store_true", help="only the tests of k2, stored formats and training")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        needs = any(item.get_closest_marker(name) for name in NEEDS)
        return needs or "corpus" in getattr(item, "fixturenames", ()) or item.path.parent.name in SLOW_FOLDERS

    def is_for_pinned_stack(item):
        is_named = item.path.parent.name in PINNED_FOLDERS or any(name in item.path.stem for name in PINNED_FILES)
        return is_named or item.get_closest_marker("k2")

    def is_wanted(item):
        if config.getoption("quick") and is_slow(item):
            return False
        return not config.getoption("pinned") or is_for_pinned_stack(item)

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = sorted(filter(is_wanted, items), key=lambda item: item.path.parent.name not in LONGEST_FOLDERS)


def pytest_configure(config):
    for name in config.getoption("require"):
        if not is_present(name):
            raise pytest.UsageError(f"the {name} tests are required, but {NEEDS[name][1]}")


def pytest_runtest_setup(item):
    for name, (_, reason) in NEEDS.items():
        if item.get_closest_marker(name) and not is_present(name):
            pytest.skip(reason)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    needs = {name for name in NEEDS if item.get_closest_marker(name)}
    if report.skipped and needs and needs <= set(item.config.getoption("require")):
        report.outcome, report.longrepr = "failed", f"a required test was skipped: {report.longrepr}"


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def data():
    return DATA


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def error(self):
        """The one line that a refused command ends with."""
        lines = self.err.splitlines()
        assert self.status != 0
        assert lines[-1].startswith("error: ")
        assert "Traceback" not in self.err
        assert "Error executing job" not in self.err
        return lines[-1]


def run(module, *arguments):
    """`python -m MODULE ARGUMENTS`, in this process to save importing torch each time."""
    out, err = io.StringIO(), io.StringIO()
    command = patch("sys.argv", [module, *map(str, arguments)])
    with command, redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as exit:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    return Result(exit.value.code, out.getvalue(), err.getvalue())


@pytest.fixture(scope="session")
def python_m():
    return run


@pytest.fixture(scope="session")
def dsr():
    return partial(run, "dsr.cli")


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("corpus"))


@pytest.fixture(scope="session")
def small(corpus, tmp_path_factory):
    """Options that train on `corpus` in seconds. All tests share one stage cache."""
    stages = tmp_path_factory.mktemp("cache")
    return ["corpus=kaldi", f"corpus.root={corpus}", f"cache={stages}", "augment=none", "bootstrap.mixtures=2"]


@pytest.fixture(scope="session")
def train(small, tmp_path_factory):
    """Trains with further options, once for each set of them, and gives the run's folder and its results."""

    @cache
    def trained(*options):
        out = tmp_path_factory.mktemp("run")
        result = run("dsr.train", *small, *options, f"out={out}")
        assert result.status == 0, result.err
        return out, json.loads((out / "results.json").read_text())

    return trained


@pytest.fixture(scope="session")
def model(train):
    return train("topology=monophone")[0] / "model"
