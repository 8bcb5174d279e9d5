"""Streaming and storing, which all stages share."""

import subprocess
import sys

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dsr import DsrError, storage
from dsr.channel import Codec, TopN
from dsr.estimator import ConvGru, Estimator, Mlp, Rnn
from dsr.frontend import Deltas, LogMel, Mfcc, Normaliser, RastaPlp, Stack, WienerMfcc
from dsr.stage import Stage, StageConfig, StageStream

STAGES = {
    "mfcc": lambda: Mfcc(),
    "wiener": lambda: WienerMfcc(),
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
    stage = STAGES[name]()
    frames = 0.1 * torch.randn(2, sum(sizes), 200)
    stream = StageStream([stage])
    chunks = [stream.push(chunk) for chunk in frames.split(sizes, dim=1)] + [stream.push(frames[:, :0], last=True)]
    assert stage(frames).shape == (2, sum(sizes), stage.outputs)
    torch.testing.assert_close(torch.cat(chunks, dim=1), stage(frames), atol=2e-4, rtol=1e-5)


@pytest.mark.parametrize("name", STAGES)
def test_the_lookahead_is_as_stated(name):
    stage = STAGES[name]()
    frames = 0.1 * torch.randn(1, 30, 200)
    changed = frames.clone()
    changed[:, 20] += torch.randn(200)
    differs = (stage(changed) - stage(frames))[0].abs().amax(dim=1) > 1e-7
    assert differs.nonzero().min() == 20 - stage.lookahead


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_survives_its_files(name, tmp_path):
    stage = STAGES[name]()
    frames = 0.1 * torch.randn(1, 9, 200)
    storage.save_folder(tmp_path, stage.to_tree(), "client", 1)
    assert torch.equal(Stage.from_tree(storage.load_folder(tmp_path, "client", 1))(frames), stage(frames))


def test_a_stride_waits_for_its_frames_and_pads_the_last_with_the_newest():
    stream = StageStream([Stack(inputs=1, stride=3)])
    first, second = torch.arange(7.0).view(1, 7, 1).split([2, 5], dim=1)
    assert stream.push(first).shape == (1, 0, 3)
    assert stream.push(second, last=True).tolist() == [[[0, 1, 2], [3, 4, 5], [6, 6, 6]]]


def test_a_copy_has_weights_of_its_own_and_draws_no_random_numbers():
    network = Mlp(3, 2, hidden=4)
    random_state = torch.get_rng_state()
    copy = network.copy(activation="relu")
    assert torch.equal(torch.get_rng_state(), random_state)
    assert copy.options == network.options | {"activation": "relu"}
    assert torch.equal(copy.network[0].weight, network.network[0].weight)
    copy.network[0].weight.data.zero_()
    assert network.network[0].weight.any()


def test_a_stage_of_the_wrong_class_or_an_unknown_kind_is_refused():
    tree = TopN(8).to_tree()
    assert isinstance(Codec.from_tree(tree), TopN)
    with pytest.raises(DsrError, match="'top_n' as its Estimator"):
        Estimator.from_tree(tree)
    with pytest.raises(DsrError, match="unknown kind 'os'"):
        Stage.from_config(StageConfig("os", {}))


def test_built_in_kinds_load_without_an_import_of_their_package():
    code = "from dsr.stage import *; print(Stage.from_config(StageConfig('rnn', dict(inputs=2, classes=3))).outputs)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"
