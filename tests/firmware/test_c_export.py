"""`python -m dsr.export target=c`: what it takes, what it refuses, and the weights that it finds in a graph."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tiny_clients import modern, tiny_client

from dsr.errors import DsrError
from dsr.firmware.c_source import weights_source
from dsr.firmware.convert import convert
from dsr.firmware.network import dense
from dsr.recognizer.client.onnx_export import export, quantised
from dsr.recognizer.model import load_client

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
MODERN = FIXTURES / "runners_up"


def test_a_released_folder_and_its_checkpoint_give_the_same_weights(python_m, tmp_path):
    assert python_m("dsr.export", f"model={MODERN}/model/client", "target=c", f"out={tmp_path}/a").status == 0
    assert python_m("dsr.export", f"checkpoint={MODERN}/final.ckpt", "target=c", f"out={tmp_path}/b").status == 0
    assert (tmp_path / "a/src/dsr_weights.c").read_text() == (tmp_path / "b/src/dsr_weights.c").read_text()


@pytest.mark.parametrize("kind", ["posterior_vq", "top_n"])
def test_the_graph_holds_the_same_weights_as_the_stages(kind):
    client = tiny_client(kind)
    from_graph = convert(replace(client.spec, stages=None), client.graph)
    assert weights_source(from_graph) == weights_source(convert(client.spec, client.graph))


def test_overwriting_leaves_the_users_own_files(python_m, tmp_path):
    (tmp_path / "main.c").write_text("mine")
    arguments = ["dsr.export", f"model={MODERN}/model", "target=c", f"out={tmp_path}"]
    assert "overwrite=true" in python_m(*arguments).error
    assert python_m(*arguments, "overwrite=true").status == 0
    assert (tmp_path / "main.c").read_text() == "mine"
    assert (tmp_path / "src" / "dsr.h").is_file()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([f"model={FIXTURES}/top_n/model"], "its front end is mfcc"),
        ([f"model={FIXTURES}/split_vq/model"], "its front end is mfcc"),
        ([f"model={MODERN}/model/server"], "no client"),
        ([f"model={MODERN}/model", "decoding.beam=5"], "the client alone"),
        ([], "exactly one"),
    ],
)
def test_a_refusal_gives_its_reason_and_writes_nothing(python_m, options, cause, tmp_path):
    assert cause in python_m("dsr.export", *options, "target=c", f"out={tmp_path}/c").error
    assert not (tmp_path / "c").exists()


def test_deltas_and_int8_clients_are_refused():
    with_deltas = export(modern("float32", window=2))
    for spec in (with_deltas.spec, replace(with_deltas.spec, stages=None)):
        with pytest.raises(DsrError, match="delta features"):
            convert(spec, with_deltas.graph)
    shortened = quantised(load_client(MODERN / "model"))
    with pytest.raises(DsrError, match="int8=true"):
        convert(shortened.spec, shortened.graph)


def test_weights_are_rounded_to_half_a_step_and_a_row_may_be_zero():
    matrix = np.random.default_rng(0).normal(size=(5, 20)).astype(np.float32)
    matrix[2] = 0
    layer = dense(matrix)
    restored = layer.weights[:5, :20] * layer.scales[:, None]
    assert (abs(restored - matrix) <= abs(matrix).max(axis=1, keepdims=True) / 253).all()
