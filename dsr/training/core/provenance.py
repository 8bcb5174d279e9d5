"""What tells later how a run came about: its messages, and the version of the code."""

import io
import logging
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsr import __version__
from dsr.console import log


@contextmanager
def recorded_messages() -> Iterator[io.StringIO]:
    """Keep a copy of the block's messages, each with its time."""
    text = io.StringIO()
    handler = logging.StreamHandler(text)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    try:
        yield text
    finally:
        log.removeHandler(handler)


def code_version() -> str:
    """Give dsr's version, and in a checkout its commit, as in `0.3.0+1a2b3c4-dirty`."""
    root = Path(__file__).parents[3]
    commit = ""
    if (root / ".git").exists() and shutil.which("git"):
        command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
        commit = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip()
    return f"{__version__}+{commit}" if commit else __version__
