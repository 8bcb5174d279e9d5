"""Users' stages in a training and in the commands, and options that would have no effect."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from miniature import PHONES
from own_stages import Codebook

import dsr
from dsr.channel import Codec
from dsr.plugins import load_plugins

OWN_CODEC = ("codec=none", "codec._target_=own_stages.Codebook")
OWN_GRU = ("estimator=none", "estimator._target_=own_stages.Gru")
THROUGH_IT = ("end_to_end.channel_epochs=1", "end_to_end.optimizer=adam", "end_to_end.mean_loss=0.05")


@pytest.fixture(scope="module")
def learned(train):
    return train(PHONES, *OWN_CODEC, *THROUGH_IT)


def test_a_codecs_weights_are_trained_and_exported(learned):
    out, results = learned
    model = dsr.load(out)
    start = Codebook(len(model.client.classes))
    assert not torch.equal(Codec.from_spec(model.client.spec.codec).logits, start.logits)
    assert results["wer"] <= 10


def test_a_command_finds_the_codec_as_a_plugin(learned, corpus):
    command = [sys.executable, "-m", "dsr.cli", "decode", learned[0], corpus / "test" / "test0.wav"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "DSR_PLUGINS": "own_stages"}
    words = subprocess.check_output(command, env=environment, text=True).split("\t")[1].strip()
    assert words == dsr.load(learned[0]).transcribe(corpus / "test" / "test0.wav") != ""


def test_an_installed_plugin_is_found_and_a_missing_one_is_named(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[dsr.plugins]\nmine = installed_plugin\n")
    (tmp_path / "installed_plugin.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    load_plugins()
    assert sys.modules.pop("installed_plugin")
    for name in ("no_such_module", "./mine.py"):
        monkeypatch.setenv("DSR_PLUGINS", f"own_stages, {name}")
        with pytest.raises(dsr.DsrError, match=f"DSR_PLUGINS: {name} cannot be imported"):
            load_plugins()


def test_an_estimator_needs_no_section_on_its_training(train):
    _, results = train(PHONES, *OWN_GRU, "+estimator.training.frames_per_update=128", "bootstrap.realignments=0")
    first, *_, last = results["curves"]["estimator"]
    assert last["frame_error"] < first["frame_error"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([*OWN_GRU, "+estimator.bidirectional=true"], "estimator: Gru gives other values chunk by chunk"),
        ([*OWN_GRU, "+estimator.branches=true"], "other values as an ONNX graph"),
        (["estimator._target_=own_stages.Unregistered"], "Unregistered cannot be stored"),
        (["codec=none", "codec._target_=own_stages.SoftCodebook"], "must give the values of decode(encode(x))"),
        (["end_to_end.learning_rate=0.1"], "set end_to_end.epochs"),
        (["end_to_end.epochs=1", "end_to_end.rate_weight=0.1"], "set end_to_end.channel_epochs"),
        (["end_to_end.epochs=1", "end_to_end.bypass_channel=true"], "set end_to_end.channel_epochs"),
        (["end_to_end.channel_epochs=1", "end_to_end.channel_gradient=soft"], "TopN has no `relaxed`"),
        (["hmm.learning_rate=0.1"], "set hmm.method"),
        (["context.clusters=5"], "set context"),
        (["server=MODEL", "codec.n=2"], "codec.n=2: it has no effect"),
        (["client=MODEL", "frontend=rasta_plp"], "frontend=rasta_plp: it has no effect"),
        (["init=MODEL", "codec=posterior_vq"], "add keep_hmms=false"),
        (["init=MODEL", "keep_hmms=false", "estimator.width=8"], "estimator.width=8: it has no effect"),
    ],
)
def test_what_would_mislead_is_refused_before_any_work(python_m, small, model, tmp_path, options, message):
    options = [option.replace("MODEL", str(model)) for option in options]
    assert message in python_m("dsr.train", *small, f"cache={tmp_path}/cache", f"out={tmp_path}/out", *options).error
    assert not list(tmp_path.iterdir())
