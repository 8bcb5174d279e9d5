"""Where nothing can be written, and what libraries would write unasked."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

import dsr

KERNEL = "import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n"


def without(*names):
    return {name: value for name, value in os.environ.items() if name not in names}


def test_kernels_compile_where_neither_the_package_nor_the_home_can_be_written(tmp_path):
    package = tmp_path / "dsr"
    shutil.copytree(Path(dsr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__", "models"))
    (package / "kernel.py").write_text(KERNEL)
    (package / "__pycache__").touch()  # a file in a folder's place stops root too
    (tmp_path / "tmp").mkdir()
    environment = without("NUMBA_CACHE_DIR", "XDG_CACHE_HOME") | {"HOME": os.devnull, "TMPDIR": str(tmp_path / "tmp")}

    def run(code):
        return subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert run("from dsr.kernel import double; print(double(21))").stdout == "42\n"
    assert not list((tmp_path / "tmp").iterdir())
    environment["NUMBA_CACHE_DIR"] = os.devnull
    refused = run("from dsr.console import run_command; run_command(lambda: __import__('dsr.kernel'))")
    assert refused.stderr.startswith("error: ")
    assert "NUMBA_CACHE_DIR" in refused.stderr


def test_encoding_leaves_no_telemetry(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(16_000), 16_000)
    environment = without("ORT_DISABLE_TELEMETRY") | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    command = [sys.executable, "-m", "dsr.cli", "encode", "english", tmp_path / "a.wav", tmp_path / "a.dsr"]
    subprocess.run(command, env=environment, check=True)
    assert not [path for path in (tmp_path / "home").rglob("*") if path.is_file()]
