"""What makes a cached step run again, and `dsr cache`."""

import importlib
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from dsr.training.core.cache import Cache
from dsr.training.core.cache_key import cache_key
from dsr.training.core.source_code import code_fingerprints

USERS_FILES = {
    "own/__init__.py": "from own.stage import Scale\nfrom own.unrelated import OTHER\n",
    "own/unrelated.py": "OTHER = 1\n",
    "own/constants.py": "FACTOR = 2\n",
    "own/base.py": "from dsr.stage import Stage\nclass Base(Stage):\n    pass\n",
    "own/stage.py": (
        "from dsr.stage import register\nfrom own.base import Base\nfrom .constants import FACTOR\n"
        "@register('own_scale')\nclass Scale(Base):\n"
        "    def __init__(self) -> None:\n        super().__init__()\n"
        "    def forward(self, values):\n        import own_helper\n        return FACTOR * own_helper.shift(values)\n"
    ),
    "own_helper.py": "def shift(values):\n    return values + 1\n",
    "own_step.py": "from own import Scale\ndef make():\n    return {}\n",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a user's code anew, as another run would."""
    for name, text in USERS_FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name == "own" or name.startswith(("own.", "own_"))]:
            del sys.modules[name]

    def imported():
        forget()
        importlib.import_module("own_helper")
        return importlib.import_module("own_step")

    yield imported
    forget()


def edit(path):
    path.write_text(path.read_text() + "EDITED = True\n")


@pytest.mark.parametrize("name", ["own/stage.py", "own/base.py", "own/constants.py", "own_helper.py"])
def test_an_edit_to_a_users_stage_or_to_what_it_uses_changes_the_key(start, tmp_path, name):
    before = cache_key("step", [start().Scale()])
    assert cache_key("step", [start().Scale()]) == before
    edit(tmp_path / name)
    assert cache_key("step", [start().Scale()]) != before


def test_a_step_runs_again_after_an_edit_to_its_code_and_only_then(start, tmp_path):
    def is_reused():
        make = start().make
        cache = Cache(tmp_path / "cache")
        cache.compute("step", [], make)
        return cache.times["step"].cached

    assert not is_reused()
    edit(tmp_path / "own/unrelated.py")
    assert is_reused()
    edit(tmp_path / "own/constants.py")
    assert not is_reused()


def test_an_edit_during_a_run_is_not_taken_for_the_code_that_ran(start, tmp_path):
    running = start()
    cache = Cache(tmp_path / "cache")
    edit(tmp_path / "own/constants.py")
    of_old_code = cache.compute("step", [], running.make)
    assert cache.compute("step", [], start().make).key != of_old_code.key


def test_the_networks_key_covers_its_helpers_and_libraries_but_no_codec():
    covered = code_fingerprints(["dsr.training.hybrid.steps.estimator"])
    assert {"dsr.training.core.optim", "dsr.estimator.base", "dsr.data.augment.perturb", "torch"} <= set(covered)
    assert not [name for name in covered if name.startswith(("dsr.channel", "dsr.runtime", "dsr.recognizer"))]


def add_entry(cache, name, kilobytes, days_ago=0):
    archive = cache.archive(name, [], 10, lambda _: [np.zeros((500 * kilobytes, 1), np.uint8)])
    path = cache.folder.result(archive.key)
    if days_ago:
        os.utime(path, (time.time() - days_ago * 86_400,) * 2)
    return path


@pytest.fixture
def entries(tmp_path):
    cache = Cache(tmp_path)
    paths = [add_entry(cache, "old step", 300, 40), add_entry(cache, "middle", 20, 10), add_entry(cache, "new", 100)]
    cache.close()
    return paths


def test_the_command_shows_the_sizes_without_torch(entries, tmp_path):
    code = "import sys; sys.modules['torch'] = None; from dsr.cli.main import main; main()"
    output = subprocess.check_output([sys.executable, "-c", code, "cache", "--cache", tmp_path], text=True)
    assert [line.split("|")[1].strip() for line in output.splitlines()[2:5]] == ["old step", "new", "middle"]
    size = sum(file.stat().st_size for entry in entries for file in entry.iterdir())
    assert output.endswith(f"{size / 1000:.1f} kB in 3 entries\n")


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ([], [False, True, True]),
        (["--older-than", "5"], [False, False, True]),
        (["--max-size", "110k"], [False, False, True]),
        (["--max-size", "1G"], [True, True, True]),
        (["--all"], [False, False, False]),
        (["--all", "--dry-run"], [True, True, True]),
    ],
)
def test_pruning_takes_the_least_recently_used_and_nothing_foreign(dsr, entries, tmp_path, options, left):
    foreign = tmp_path / "thesis-0123456789abcdef"
    foreign.mkdir()
    assert dsr("cache", "prune", "--cache", tmp_path, *options).status == 0
    assert [path.exists() for path in entries] == left
    assert foreign.exists()


def test_reuse_counts_as_use(dsr, entries, tmp_path):
    cache = Cache(tmp_path)
    add_entry(cache, "old step", 300)
    assert cache.times["old step"].cached
    cache.close()
    dsr("cache", "prune", "--cache", tmp_path)
    assert entries[0].exists()


def test_pruning_spares_what_a_running_training_has_used_or_is_making(dsr, entries, tmp_path):
    running = Cache(tmp_path)
    used = add_entry(running, "new", 100)

    def prune_meanwhile(step):
        step.checkpoint.write_bytes(b"progress")
        assert "a running training uses" in dsr("cache", "prune", "--all", "--cache", tmp_path).out
        assert step.checkpoint.exists()
        return {"answer": 42}

    assert running.compute_on_all_ranks("long", [], prune_meanwhile).stored == {"answer": 42}
    assert [path for path in entries if path.exists()] == [used]
    running.close()
    assert "leaving 0 B" in dsr("cache", "prune", "--all", "--cache", tmp_path).out


def test_what_a_killed_run_left_is_pruned(dsr, tmp_path):
    key = "estimator-0123456789abcdef"
    (tmp_path / "leases").mkdir()
    (tmp_path / "leases" / "killed.keys").write_text(f"{key}\n")
    (tmp_path / f".{key}.partial").mkdir()
    (tmp_path / f"{key}.resume").write_bytes(b"progress")
    dsr("cache", "prune", "--all", "--cache", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"leases", "locks"}
    assert not list((tmp_path / "leases").iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--all"], "dsr cache prune"), (["prune", "--max-size", "much"], "20G"), (["--cache", "nowhere"], "no such")],
)
def test_bad_options_of_the_command_are_refused(dsr, tmp_path, options, message):
    assert message in dsr("cache", "--cache", tmp_path, *options).error
