"""The configs, and the package as users install it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

from dsr.data.corpora.kaldi import kaldi
from dsr.options import target_of
from dsr.training.core.recipe import Recipe
from dsr.training.hybrid.components import Components
from dsr.training.hybrid.config import TrainConfig
from dsr.training.hybrid.setup import Setup
from dsr.training.hybrid.validation import validate

ROOT = Path(__file__).parents[1]
CHOICES = sorted(f"{path.parent.name}={path.stem}" for path in ROOT.glob("configs/*/*.yaml"))
# What a choice needs beside it to make sense.
COMPANIONS = dict.fromkeys(["estimator=none", "codec=split_vq", "acoustic=gaussian"], "experiment=digits_gmm") | {
    "experiment=adapt": "init=english",
    "acoustic=discrete": "experiment=digits_discrete",
    "acoustic=semi_continuous": "experiment=an4_context",
    **{choice: "topology=monophone" for choice in CHOICES if choice.startswith("context=")},
    **{choice: "experiment=digits_multiband" for choice in CHOICES if choice.startswith("merge=")},
}


def composed(*overrides):
    with initialize_config_module("dsr.configs", version_base="1.3"):
        return compose("train", list(overrides), return_hydra_config=True)


def check(corpus, *overrides):
    config = composed(*overrides, "out=unused")
    keys = [key for key in config if key != "hydra"]
    checked = Recipe.from_options(OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)).config
    assert callable(target_of("corpus", checked.corpus))
    if isinstance(checked, TrainConfig):
        setup = Setup.from_config(checked, kaldi(corpus))
        validate(setup)
        assert Components.build(setup, setup.known_topology).classes


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if not choice.startswith(("sweep=", "link="))])
def test_every_choice_passes_the_checks(corpus, choice):
    check(corpus, *COMPANIONS.get(choice, "").split(), choice)


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if choice.startswith("sweep=")])
def test_the_first_and_last_run_of_every_sweep_pass_the_checks(corpus, choice):
    swept = composed(choice).hydra.sweeper.params
    for end in (0, -1):
        check(corpus, choice, *(f"{key}={str(values).split(',')[end]}" for key, values in swept.items()))


def test_the_wheel_trains_and_decodes_outside_the_checkout(small, corpus, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "__pycache__", "*.egg-info"))
    install = ["-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target", site, source]
    subprocess.run([sys.executable, *install], check=True, capture_output=True)
    expected = {path.relative_to(source) for path in source.glob("dsr/**/*.*")}
    expected |= {"dsr" / path.relative_to(source) for path in source.glob("configs/**/*.*")}
    assert expected <= {path.relative_to(site) for path in site.rglob("*")}

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        result = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert python("-c", "import dsr.configs as c; print(c.__file__)").startswith(str(site))
    assert "WER" in python("-m", "dsr.train", *small, "topology=monophone", "out=run")
    assert python(site / "bin" / "dsr", "decode", "run/model", corpus / "test" / "test0.wav").startswith("test0\t")


def test_the_light_commands_do_not_import_torch(tmp_path):
    (tmp_path / "text").write_text("a one")
    code = "import sys; sys.modules['torch'] = None; from dsr.cli.main import main; main()"
    output = subprocess.check_output([sys.executable, "-c", code, "score", "text", "text"], cwd=tmp_path, text=True)
    assert output.startswith("WER 0.00%")
