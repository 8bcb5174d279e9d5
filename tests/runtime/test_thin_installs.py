"""The install lines of docs/deployment.md.

Their packages are not downloaded. Each half runs in a Python that has only those, and what they require, linked in.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import pytest
from live import PATIENCE, serving
from packaging.requirements import Requirement

from dsr import load

ROOT = Path(__file__).parents[2]
INSTALL_ITSELF = ["pip", "install", "--no-deps", "."]


def documented_packages():
    """For the client, and for the server."""
    halves = []
    for line in re.findall(r"```sh\n(.*)\n```", (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")):
        packages, itself = map(shlex.split, line.split("&&"))
        assert packages[:2] == ["pip", "install"]
        assert itself == INSTALL_ITSELF
        halves.append(packages[2:])
    return halves


def link_package(name, site):
    package = distribution(name)
    for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
        if not (site / top).exists():
            (site / top).symlink_to(package.locate_file(top))
    for requirement in map(Requirement, package.requires or []):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            link_package(requirement.name, site)


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """The `dsr` command of the client's install, and of the server's."""
    source = tmp_path_factory.mktemp("source")
    for name in ("dsr", "configs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    installed = tmp_path_factory.mktemp("installed")
    offline = ["--quiet", "--no-index", "--no-build-isolation", "--no-compile", "--target", installed]
    subprocess.run([sys.executable, "-m", *INSTALL_ITSELF, *offline], cwd=source, check=True)
    commands = []
    for packages in documented_packages():
        site = tmp_path_factory.mktemp("site")
        for package in packages:
            link_package(package, site)
        path = os.pathsep.join([str(installed), str(site)])
        commands.append(["env", f"PYTHONPATH={path}", sys.executable, "-S", installed / "bin" / "dsr"])
    return commands


def test_the_two_thin_installs_recognise_a_recording(commands, model, corpus):
    client_command, server_command = commands
    audio = corpus / "test" / "test0.wav"
    with serving(model / "server", command=server_command) as server:
        command = [*client_command, "stream", model / "client", server.url, audio]
        printed = subprocess.check_output(command, text=True, timeout=PATIENCE)
    assert printed == f"test0\t{load(model).transcribe(audio)}\n"
