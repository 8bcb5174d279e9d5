"""Streaming and storing, which all stages share."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError, storage
from dsr.estimator import ConvGru, Mlp, Rnn
from dsr.estimator.gru import run_gru
from dsr.frontend import Deltas, LogMel, Mfcc, Normaliser, RastaPlp
from dsr.stage import Stage, StageStream

STAGES = {
    "mfcc": lambda: Mfcc(),
    "rasta": lambda: RastaPlp(),
    "deltas": lambda: Deltas([0, 5, 7]),
    "deltas only": lambda: Deltas([1], window=2, acceleration_window=0),
    "normaliser": lambda: Normaliser(200, static=3, running_mean=True),
    "mlp": lambda: Mlp(200, 5, hidden=7, layers=2, context=2, spacing=2, dropout=0.5).eval(),
    "rnn": lambda: Rnn(200, 5, feedback=7),
    "log mel": lambda: LogMel(),
    "conv gru": lambda: ConvGru(200, 5, stacked=4, channels=3, width=8, layers=3, lookahead=2).eval(),
}


@pytest.mark.parametrize("name", STAGES)
@given(sizes=st.lists(st.integers(0, 12), min_size=1, max_size=6))
def test_any_chunking_gives_the_whole_utterances_values(name, sizes):
    stage, frames = STAGES[name](), 0.1 * torch.randn(2, sum(sizes), 200)
    stream = StageStream([stage])
    chunks = [stream.push(chunk) for chunk in frames.split(sizes, dim=1)] + [stream.push(frames[:, :0], last=True)]
    assert stage(frames).shape == (2, sum(sizes), stage.outputs)
    torch.testing.assert_close(torch.cat(chunks, dim=1), stage(frames), atol=2e-4, rtol=1e-5)


@pytest.mark.parametrize("name", STAGES)
def test_the_lookahead_is_as_stated(name):
    stage, frames = STAGES[name](), 0.1 * torch.randn(1, 30, 200)
    changed = frames.clone()
    changed[:, 20] += torch.randn(200)
    differs = (stage(changed) - stage(frames))[0].abs().amax(dim=1) > 1e-7
    assert differs.nonzero().min() == 20 - stage.lookahead


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_survives_its_files(name, tmp_path):
    stage, frames = STAGES[name](), 0.1 * torch.randn(1, 9, 200)
    storage.save_folder(tmp_path, stage.to_tree(), "client", 1)
    assert torch.equal(Stage.from_tree(storage.load_folder(tmp_path, "client", 1))(frames), stage(frames))


@pytest.mark.parametrize(
    ("make", "weights"),
    [
        (lambda: Rnn(39, 47, feedback=400), 196_680),
        (lambda: Rnn(39, 139, feedback=300), 149_260),
        (lambda: Mlp(39, 47, hidden=1000), 321_047),  # the paper leaves out the output biases
    ],
)
def test_the_networks_have_the_papers_weight_counts(make, weights):
    assert sum(parameter.numel() for parameter in make().parameters()) == weights


def test_the_recurrent_net_is_one_matrix_applied_frame_by_frame():
    network, frames = Rnn(3, 4, feedback=5, delay=2), torch.randn(8, 3)
    feedback, expected = torch.zeros(5), []
    for frame in [*frames, frames[-1], frames[-1]]:
        output, feedback = network.layer(torch.cat([frame, feedback])).split([4, 5])
        feedback = feedback.sigmoid() - 0.5
        expected.append(output.softmax(dim=0))
    torch.testing.assert_close(network(frames[None])[0], torch.stack(expected[2:]))


def test_the_training_gru_has_the_values_and_gradients_of_torchs():
    gru, frames, memory = torch.nn.GRU(3, 4, batch_first=True), torch.randn(2, 9, 3), torch.randn(2, 4)
    inputs, direction = [frames.requires_grad_(), memory.requires_grad_(), *gru.parameters()], torch.randn(2, 9, 4)
    outputs = run_gru(gru, frames, memory), gru(frames, memory[None])[0]
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(*(torch.autograd.grad(output, inputs, direction) for output in outputs))


def test_trees_keep_integer_keys_and_scalar_arrays(tmp_path):
    storage.save_file(tmp_path / "f", {"a": {0: np.array(1.5), "$array": None}, "b": [np.zeros((0, 2))]}, "cache", 1)
    tree = storage.load_file(tmp_path / "f", "cache", 1)
    assert tree["a"] == {0: 1.5, "$array": None}
    assert (tree["a"][0].shape, tree["b"][0].shape) == ((), (0, 2))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("client.json", lambda data: data[:40], "damaged JSON"),
        ("client.json", lambda data: json.dumps(json.loads(data) | {"version": 2}).encode(), "version 2.*upgrade"),
        ("client.json", lambda data: data.replace(b'"n": 1', b'"n": 2'), "checksum"),
        ("client.safetensors", lambda data: data[:-1], "damaged"),
        ("client.safetensors", lambda data: data[:-1] + b"\x01", "checksum"),
    ],
)
def test_damaged_and_newer_files_are_refused(tmp_path, name, damage, message):
    storage.save_folder(tmp_path, {"n": 1, "weights": np.ones(4)}, "client", 1)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(DsrError, match=f"client.*{message}"):
        storage.load_folder(tmp_path, "client", 1)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(OSError, match="full"), storage.atomically(tmp_path / "file") as draft:
        draft.write_text("half")
        raise OSError(28, "disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]
