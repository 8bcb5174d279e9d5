"""What the tests of release 0.1.0 share.

These tests hold the release to its promises, so they are never edited to suit a change. They use public names alone,
and allow additions: new keys, flags, fields and choices pass. The JSON files here were recorded from that release.
"""

import io
import json
import runpy
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import dsr

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
SYSTEMS = ["runners_up", "split_vq", "top_n"]
RATE = 8000


def recorded(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


def model_folder(system):
    return FIXTURES / system / "model"


def stream_file(system):
    return FIXTURES / system / "speech.dsr"


@cache
def loaded(system):
    return dsr.load(model_folder(system), engine="builtin", device="cpu")


def timed_words(transcript):
    return [[word.text, round(word.start, 3), round(word.end, 3)] for word in transcript.words]


def buzz():
    """A second and a half of int16 samples: a gliding sawtooth in noise, made with integers alone."""
    time = np.arange(12_000, dtype=np.int64)
    sawtooth = (time * (900 + time // 20)) % 65_536 // 8 - 4096
    envelope = np.abs(time % 4000 - 2000)
    noise = np.random.RandomState(0).randint(-200, 200, len(time))
    return (sawtooth * envelope // 2000 + noise).astype(np.int16)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def _run(main, arguments):
    out = io.StringIO()
    err = io.StringIO()
    status = 0
    with patch("sys.argv", list(map(str, arguments))), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())


def dsr_command(*arguments):
    """`dsr ARGUMENTS`, in this process."""
    script = entry_points(group="console_scripts")["dsr"]
    return _run(script.load(), ["dsr", *arguments])


def module_command(module, *arguments):
    """`python -m MODULE ARGUMENTS`, in this process."""
    return _run(lambda: runpy.run_module(module, run_name="__main__", alter_sys=True), [module, *arguments])


def output_of(outcome):
    assert outcome.status == 0, outcome.err
    return outcome.out


def flattened(mapping, prefix=""):
    """Nested keys as `outer.inner`."""
    flat = {}
    for key, value in mapping.items():
        if isinstance(value, dict) and value:
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def assert_includes(actual, expected):
    assert {key: actual.get(key, "<missing>") for key in expected} == expected
