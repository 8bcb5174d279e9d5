"""What each released format version stored still opens, whole. scripts/make_fixtures.py adds a version."""

import json
import pickle
from pathlib import Path

import numba  # noqa: F401  (it keeps a reference to pickle.loads for its own cache, so it must come before the patch)
import numpy as np
import pytest

import dsr
from dsr import storage
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.defaults import unpack
from dsr.recognizer.model import CHECKPOINT_VERSION, MODEL_VERSION, load_checkpoint
from dsr.wire.stream import VERSION, Stream

FIXTURES = Path(__file__).parent.with_name("fixtures")
RUNS = sorted(path.parent for path in FIXTURES.glob("v*/*/words.json"))


def test_the_current_versions_have_fixtures():
    assert len(list(FIXTURES.glob(f"v{max(MODEL_VERSION, CHECKPOINT_VERSION, VERSION)}/*/words.json"))) == 3


@pytest.mark.parametrize("run", RUNS, ids=lambda path: f"{path.parent.name} {path.name}")
def test_stored_models_checkpoints_and_streams_give_their_words_without_pickle(
    run, python_m, corpus, tmp_path, monkeypatch
):
    expected = json.loads((run / "words.json").read_text())
    with monkeypatch.context() as patch:
        for name in ("load", "loads", "Unpickler"):
            patch.setattr(pickle, name, None)
        assert python_m("dsr.export", f"checkpoint={run}/final.ckpt", f"out={tmp_path}/model").status == 0
        models = [dsr.load(run / "model"), dsr.load(tmp_path / "model")]
    for model in models:
        assert model.server.decode(run / "speech.dsr") == expected
        assert model.transcribe(corpus / "test" / "test0.wav") == expected
    assert Stream.load(run / "speech.dsr").to_bytes() == (run / "speech.dsr").read_bytes()


@pytest.mark.parametrize("run", RUNS, ids=lambda path: f"{path.parent.name} {path.name}")
def test_the_typed_halves_keep_all_that_was_stored(run):
    model = dsr.load(run / "model", "builtin")
    client = storage.load_folder(run / "model" / "client", "client", MODEL_VERSION)
    del client["onnx_sha256"]
    assert storage.fingerprint(model.client.spec.to_tree()) == storage.fingerprint(client)
    server = storage.load_folder(run / "model" / "server", "server", MODEL_VERSION)
    assert storage.fingerprint(model.server.tables.to_tree()) == storage.fingerprint(server["scorer"])


def test_an_older_checkpoint_gives_the_torch_stages_that_its_folder_lacks(corpus):
    run = FIXTURES / "v1" / "runners_up"
    client = dsr.load_client(run / "model")
    with pytest.raises(dsr.DsrError, match="from its checkpoint"):
        TorchClient.from_spec(client.spec)
    rebuilt = export(TorchClient.from_spec(load_checkpoint(run / "final.ckpt").client.spec))
    assert rebuilt.encode(corpus / "test" / "test0.wav") == client.encode(corpus / "test" / "test0.wav")


@pytest.mark.parametrize("run", RUNS, ids=lambda path: f"{path.parent.name} {path.name}")
def test_the_scorer_of_streams_gives_the_scores_of_the_torch_modules(run):
    server = dsr.load_server(run / "model", "builtin")
    stream = Stream.load(run / "speech.dsr")
    expected = server.tables.backend.scores(unpack(server.payload, server.fields, stream.packets))
    np.testing.assert_allclose(server.scores(stream), expected, atol=1e-3)
