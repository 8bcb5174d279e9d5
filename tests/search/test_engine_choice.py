"""Which engine is chosen, and what is said when k2 is missing, broken or something else."""

import logging
import sys
from types import SimpleNamespace

import pytest

from dsr import DsrError
from dsr.console import log
from dsr.search.engine import choose_engine


@pytest.fixture
def messages(caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    caplog.set_level(logging.INFO, log.name)
    return lambda: caplog.messages


@pytest.fixture
def search_path(tmp_path, monkeypatch):
    """A folder in which alone `import k2` looks."""
    monkeypatch.setitem(sys.modules, "k2", None)  # so that whatever the test imports is undone
    monkeypatch.delitem(sys.modules, "k2")
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    return tmp_path


def test_without_k2_a_run_says_in_one_line_how_to_get_it(search_path, messages):
    assert choose_engine("auto", "cuda").name == "builtin"
    (message,) = messages()
    assert "scripts/setup k2" in message
    with pytest.raises(DsrError, match=r"engine=k2: .*No module named 'k2'.*scripts/setup k2.*engine=builtin"):
        choose_engine("k2")


@pytest.mark.parametrize(
    ("file", "content", "reason"),
    [
        ("k2/notes.txt", "", "cannot import name"),
        ("k2.py", "x = 1", "k2.py)"),
        ("k2/__init__.py", "import _k2_native", "No module named '_k2_native'"),
        ("k2/__init__.py", "raise RuntimeError('built for\\nanother torch')", "(built for another torch)"),
    ],
)
def test_auto_falls_back_from_a_false_or_broken_k2_and_says_why(search_path, messages, file, content, reason):
    (search_path / file).parent.mkdir(exist_ok=True)
    (search_path / file).write_text(content)
    assert choose_engine("auto", "cuda").name == "builtin"
    (message,) = messages()
    assert reason in message


@pytest.mark.parametrize("device", ["cuda", "cuda:1", "mps"])
def test_a_k2_that_cannot_use_the_device_is_passed_over(monkeypatch, messages, device):
    reason = f"does not run on the device {device}"
    monkeypatch.setitem(sys.modules, "k2", SimpleNamespace(with_cuda=False))
    assert choose_engine("auto", device).name == "builtin"
    assert device == "mps" or reason in messages()[0]
    with pytest.raises(DsrError, match=reason):
        choose_engine("k2", device)


@pytest.mark.k2
def test_auto_takes_k2_on_cuda_alone(monkeypatch, messages):
    monkeypatch.setattr("k2.with_cuda", True)
    assert [choose_engine("auto", device).name for device in ("cpu", "cuda", "cuda:1")] == ["builtin", "k2", "k2"]
    assert choose_engine("k2", "cpu").name == "k2"
    assert not messages()
