"""What each released format version stored still opens, whole. scripts/make_fixtures.py adds a version."""

import json
import pickle
from pathlib import Path

import numba  # noqa: F401  (it keeps a reference to pickle.loads for its own cache, so it must come before the patch)
import pytest

import dsr
from dsr.recognizer.model import CHECKPOINT_VERSION, MODEL_VERSION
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
