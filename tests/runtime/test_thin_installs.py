"""The distribution `dsr-runtime`, outside the checkout.

Its requirements are not downloaded. It runs in a Python that has only those, and what they require, linked in.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import Distribution, distribution
from pathlib import Path

import pytest
from live import serving
from packaging.requirements import Requirement

from dsr import load

ROOT = Path(__file__).parents[2]
SENTENCE = "1089-134686-0010"
FIRST_START = 300  # seconds; it compiles the search


def link_requirements(package, site):
    for requirement in map(Requirement, package.requires or []):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            required = distribution(requirement.name)
            for file in required.files:
                top = Path(*file.parts[: 2 if file.parts[0] in ("google", "backports") else 1])  # shared namespaces
                if top.name not in ("..", "__pycache__") and not (site / top).exists():
                    (site / top).parent.mkdir(exist_ok=True)
                    (site / top).symlink_to(required.locate_file(top))
            link_requirements(required, site)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Installed from a source archive, which is the longest way to its wheel."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("dsr", "scripts/runtime"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "build", "*.egg-info"))
    shutil.copy(ROOT / "pyproject.toml", source)
    build = f"from setuptools.build_meta import build_sdist; build_sdist({str(source)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source / "scripts/runtime", check=True, capture_output=True)
    (archive,) = source.glob("dsr_runtime-*.tar.gz")
    shutil.rmtree(source / "dsr")
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", site, archive], check=True)
    link_requirements(Distribution.at(next(site.glob("dsr_runtime-*.dist-info"))), site)
    return site


@pytest.fixture(scope="module")
def python(site, tmp_path_factory):
    """Its home is new, but for the downloads from Hugging Face."""
    home = tmp_path_factory.mktemp("home")
    hub = os.environ.get("HF_HOME") or Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "huggingface")
    settings = {"PYTHONPATH": site, "HOME": home, "XDG_CACHE_HOME": home, "XDG_STATE_HOME": home, "HF_HOME": hub}
    return ["env", *(f"{name}={value}" for name, value in settings.items()), sys.executable, "-S"]


@pytest.fixture(scope="module")
def command(python, site):
    return [*python, site / "bin" / "dsr"]


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=FIRST_START, cwd="/", **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_it_holds_no_torch_and_says_what_training_needs(python, command, site):
    assert not {"torch", "transformers", "scipy", "ctranslate2"} & {path.name for path in site.iterdir()}
    assert output(*command, "--version").startswith("dsr 0.")
    for name in ("train", "evaluate", "export"):
        refused = subprocess.run([*python, "-m", f"dsr.{name}"], capture_output=True, text=True, cwd="/")
        assert refused.returncode == 1
        assert re.fullmatch(r"error: .*pip install \..*\n", refused.stderr)


def test_a_trained_models_halves_recognise_a_recording(command, model, corpus):
    audio = corpus / "test" / "test0.wav"
    output(*command, "decode", model, audio)
    with serving(model / "server", command=command) as server:
        printed = output(*command, "stream", model / "client", server.url, audio)
    assert printed == f"test0\t{load(model).transcribe(audio)}\n"


@pytest.mark.speech
@pytest.mark.whisper
@pytest.mark.parametrize("name", ["dictation", "english"])
def test_a_built_in_model_decodes_serves_and_is_a_gateway(command, data, tmp_path, name):
    audio, options, expected = data / f"libri/test/audio/{SENTENCE}.flac", ["--whisper", "tiny"], "my stick"
    if name == "english":
        (tmp_path / "phrases.txt").write_text("yes\nno\nrubout g m e f three nine\n")
        audio, options, expected = (
            data / "an4/wav/an4test_clstk/fcaw/an406-fcaw-b.flac",
            ["--grammar", tmp_path / "phrases.txt"],
            "three nine",
        )
    assert "lookahead_ms" in output(*command, "info", name)
    output(*command, "encode", name, audio, tmp_path / "a.dsr")
    assert expected in output(*command, "decode", name, tmp_path / "a.dsr", *options)
    with serving(name, *options, command=command) as server:
        assert expected in output(*command, "stream", name, server.url, audio)
    frames = output(*command, "send", name, "-", audio)
    assert expected in json.loads(output(*command, "gateway", name, "-", *options, input=frames))["text"]
    if name == "dictation":
        output(*command, "play", name, tmp_path / "a.dsr", tmp_path / "a.wav")
        assert (tmp_path / "a.wav").stat().st_size > 100_000


def test_the_manuals_unit_and_container_run_a_command_that_exists(dsr):
    unit = re.search(r"^ExecStart=\S+ (.*)", (ROOT / "docs/deployment.md").read_text(), re.MULTILINE)[1]
    entry = re.search(r"^ENTRYPOINT (.*)", (ROOT / "scripts/runtime/Containerfile").read_text(), re.MULTILINE)[1]
    for arguments in (shlex.split(unit), json.loads(entry)[1:]):
        flags = {argument for argument in arguments if argument.startswith("--")}
        assert flags <= set(re.findall(r"--[\w-]+", dsr(arguments[0], "--help").out))
