"""Tests marked `k2` or `speech` skip when what they need is missing, unless `--require` names it."""

import importlib.util
import os
from pathlib import Path

import hypothesis
import pytest
import torch

DATA = Path(os.environ["DSR_DATA"]).resolve() if os.environ.get("DSR_DATA") else None
NEEDS = {
    "k2": (importlib.util.find_spec("k2") is not None, "k2 is not installed"),
    "speech": (
        DATA is not None and all((DATA / name).is_dir() for name in ("fsdd", "an4", "noise", "etsi", "read5k")),
        "DSR_DATA does not point at the recordings",
    ),
}

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--require", action="append", default=[], choices=list(NEEDS), help="fail rather than skip these")


def pytest_configure(config):
    for name in config.getoption("require"):
        if not NEEDS[name][0]:
            raise pytest.UsageError(f"the {name} tests are required, but {NEEDS[name][1]}")


def pytest_runtest_setup(item):
    for name, (present, reason) in NEEDS.items():
        if item.get_closest_marker(name) and not present:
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
