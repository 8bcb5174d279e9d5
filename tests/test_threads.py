"""Threads that share the machine with other programs."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from dsr import threads

SETTINGS = ("OMP_WAIT_POLICY", "OMP_NUM_THREADS", "GOMP_SPINCOUNT", "KMP_BLOCKTIME", "OPENBLAS_THREAD_TIMEOUT")


@pytest.fixture
def environment(monkeypatch):
    unset = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    monkeypatch.setattr(os, "environ", unset)
    return unset


@pytest.mark.skipif(sys.platform != "linux", reason="it asks GNU OpenMP")
def test_torchs_threads_do_not_spin_for_long(environment):
    library = next(Path(find_spec("torch").origin).parent.glob("lib/libgomp*"))
    code = "import ctypes, sys, dsr; ctypes.CDLL(sys.argv[1])"
    command = [sys.executable, "-c", code, library]
    report = subprocess.run(command, env=environment | {"OMP_DISPLAY_ENV": "verbose"}, capture_output=True, text=True)
    assert int(re.search(r"GOMP_SPINCOUNT = '(\d+)'", report.stderr)[1]) <= 1000


@pytest.mark.parametrize(("name", "value"), [("OMP_WAIT_POLICY", "active"), ("GOMP_SPINCOUNT", "5")])
def test_a_users_setting_wins(environment, name, value):
    environment[name] = value
    threads.limit_spinning()
    assert environment.get("GOMP_SPINCOUNT", value) == value


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", None), ("250000 100000", "3"), ("5000000 100000", None)])
def test_a_containers_quota_limits_the_threads(environment, monkeypatch, tmp_path, quota, cores):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(threads, "_CPU_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(threads, "_visible_cores", lambda: 16)
    threads.limit_spinning()
    assert environment.get("OMP_NUM_THREADS") == cores
