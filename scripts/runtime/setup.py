"""The distribution `dsr-runtime`: the package `dsr` with only what its clients and servers need.

Versions, extras and files are those of the project's pyproject.toml, so that the two cannot drift apart.
"""

import os
import re
import shutil
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

LEFT_OUT = {
    *("torch", "torchaudio", "lightning", "transformers", "tensorboard", "scipy"),  # training
    *("hydra-core", "omegaconf", "jinja2", "matplotlib", "rapidfuzz"),  # recipes, reports and scoring
    "ctranslate2",  # Whisper on CUDA
}
EXTRAS = ("english", "microphone", "serial", "mqtt", "meshtastic", "encryption")
TRAINING_COMMANDS = ("train", "evaluate", "export")
REFUSAL = "error: dsr-runtime cannot {}; run `pip install .` in dsr's folder, in another environment"

HERE = Path(__file__).resolve().parent
ROOT = HERE / "project" if (HERE / "project").is_dir() else HERE.parents[1]  # the first in a source archive
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


class BuildWithoutTraining(build_py):
    """The training commands say what to install, where they would fail on their first import."""

    def run(self) -> None:
        shutil.rmtree(self.build_lib, ignore_errors=True)  # an earlier build may hold files that are gone
        super().run()
        for command in TRAINING_COMMANDS:
            Path(self.build_lib, "dsr", f"{command}.py").write_text(f"raise SystemExit({REFUSAL.format(command)!r})\n")


class ArchiveWithProject(sdist):
    """The package lies outside this folder, so a source archive gets a copy of it."""

    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, [file for file in files if not file.startswith(("..", "project"))])
        shutil.copytree(ROOT / "dsr", Path(base_dir, "project", "dsr"), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", Path(base_dir, "project"))


project, files = SETTINGS["project"], SETTINGS["tool"]["setuptools"]
extras = project["optional-dependencies"]
required = {re.match(r"[\w-]+", line)[0]: line for line in project["dependencies"]}
packages = [name for name in files["packages"] if name != "dsr.configs"]
setup(
    name="dsr-runtime",
    version=re.search(r'__version__ = "(.*)"', (ROOT / "dsr" / "__init__.py").read_text(encoding="utf-8"))[1],
    description="Distributed speech recognition: the clients, servers and gateways of dsr, without torch",
    python_requires=project["requires-python"],
    install_requires=[line for name, line in required.items() if name not in LEFT_OUT],
    extras_require={name: extras[name] for name in EXTRAS} | {"cuda": [required["ctranslate2"], *extras["cuda"]]},
    entry_points={"console_scripts": [f"{name} = {target}" for name, target in project["scripts"].items()]},
    packages=packages,
    package_dir={"dsr": Path(os.path.relpath(ROOT / "dsr", HERE)).as_posix()},
    package_data={name: patterns for name, patterns in files["package-data"].items() if name in packages},
    cmdclass={"build_py": BuildWithoutTraining, "sdist": ArchiveWithProject},
)
