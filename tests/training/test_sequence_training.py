"""The sequence losses against brute force, and miniature trainings of the low-rate recipe."""

import json
import os
import shutil
import signal
from itertools import islice

import numpy as np
import pytest
import torch
from miniature import MODERN, correct_share
from tiny import ENGINES, LEXICON, all_paths, path_score, random_graph

import dsr
from dsr.acoustic import TiedPosteriors, Transitions
from dsr.data.corpus import Utterance
from dsr.evaluation.speech_codec import SpeechCodec
from dsr.frontend import LogMel
from dsr.graph.denominator import phone_lm_graph
from dsr.graph.numerator import fewest_frames, numerator_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.search.engine import choose_engine
from dsr.search.hmm_layer import HmmLayer
from dsr.search.sequence_loss import sequence_loss
from dsr.training.core.optim import orthogonalised
from dsr.training.hybrid.bucketing import OnTheFlyBatches, at_tempo
from dsr.training.hybrid.modules.bptt import BpttModule
from dsr.training.hybrid.modules.sequence import SequenceModule
from dsr.training.hybrid.spec_augment import SpecAugment

IN_CONTEXT = ("topology=triphone", "topology.triphones.min_frames=100")


def skipping(states):
    return Topology.create(TopologySettings(units="phones", states=states, targets="state", skips=True), "xyz")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(3))
def test_the_mmi_loss_and_its_gradients_match_brute_force(engine, seed):
    rng = np.random.default_rng(seed)
    numerator, denominator = islice(filter(lambda graph: all_paths(graph, 5), iter(lambda: random_graph(rng), 0)), 2)
    layer = HmmLayer(TiedPosteriors(4, 3), Transitions(3, [0, 1, 2]), choose_engine(engine))
    layer.acoustic.logits.data.normal_()
    received = torch.rand(1, 5, 4, requires_grad=True)

    def total(graph):
        scores = 0.7 * layer.acoustic(received)[0]
        transitions = 0.7 * layer.transitions()
        paths = [
            path_score(graph, path, scores) + transitions[graph.transition[path].tolist()].sum()
            for path in all_paths(graph, 5)
        ]
        return torch.stack(paths).logsumexp(dim=0)

    loss, occupancy = sequence_loss(layer, layer.acoustic(received), [5], [numerator], denominator, scale=0.7)
    expected = total(denominator) - total(numerator)
    inputs = [received, *layer.parameters()]
    torch.testing.assert_close(loss, expected, atol=1e-4, rtol=0)
    torch.testing.assert_close(*(torch.autograd.grad(value, inputs) for value in (loss, expected)), atol=1e-4, rtol=0)
    torch.testing.assert_close(occupancy.sum(dim=2), torch.ones(1, 5))


@pytest.mark.parametrize(
    ("tempo", "frames"), [(1.0, [0, 1, 2, 3]), (0.5, [0, 0, 1, 1, 2, 2, 3, 3]), (0.8, [0, 0, 1, 2, 3]), (2.0, [0, 2])]
)
def test_a_tempo_repeats_or_leaves_out_frames(tempo, frames):
    features = torch.randn(4, 3)
    assert torch.equal(at_tempo(features, tempo), features[frames])


def test_each_utterance_of_an_epoch_gets_one_of_the_tempos():
    second = np.random.default_rng(0).normal(0, 0.1, 8120).astype(np.float32)  # 100 frames
    utterances = [Utterance(str(number), ("a",), "", lambda _: second) for number in range(12)]
    batches = OnTheFlyBatches(LogMel(), utterances, 3, tempos=(0.5, 1.25)).draw(np.random.default_rng(0))
    assert {length for batch in batches for length in batch.lengths} == {200, 80}


def test_the_denominator_graph_holds_every_path_of_its_transcripts_and_more():
    topology = skipping(2)
    transcripts = [("ab", "b"), ("a",), ("b", "unknown", "a")]

    def sequences(graph):
        return {tuple(graph.transition[path]) for path in all_paths(graph, 5)}

    numerator_paths = set().union(*(sequences(numerator_graph(words, LEXICON, topology)) for words in transcripts))
    assert numerator_paths
    assert numerator_paths < sequences(phone_lm_graph(transcripts, LEXICON, topology))


@pytest.mark.parametrize("states", [1, 2, 3, 4])
def test_skips_halve_the_shortest_path(states):
    graph = numerator_graph(["ab"], LEXICON, skipping(states))
    shortest = next(frames for frames in range(9) if all_paths(graph, frames))
    assert shortest == fewest_frames(["ab"], LEXICON, skipping(states)) == 2 * ((states + 1) // 2)


@pytest.mark.parametrize("shape", [(20, 60), (60, 20)])
def test_muon_keeps_the_singular_vectors_and_evens_out_the_values(shape):
    matrix = torch.randn(shape)
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    values = left.T @ orthogonalised(matrix) @ right.T
    torch.testing.assert_close(values, values.diag().diag(), atol=1e-3, rtol=0)
    assert 0.6 < values.diag().min() < values.diag().max() < 1.3


def test_spec_augment_hides_about_its_shares():
    hidden = SpecAugment(0.2, 0.1)(torch.ones(400, 600, 32)) == 0
    assert hidden.all(dim=1).float().mean() == pytest.approx(0.2, abs=0.03)
    assert hidden.all(dim=2).float().mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("criterion", ["mmi", "ml"])
def test_sequence_training_moves_both_halves_and_keeps_to_the_bit_rate(train, engine, criterion):
    out, results = train(*MODERN, f"engine={engine}", f"end_to_end.criterion={criterion}", "codec.bit_rate=400")
    before = dsr.load(train(*MODERN, "end_to_end.epochs=0", "end_to_end.channel_epochs=0")[0])
    first, second = results["curves"]["end to end"]
    assert len(results["curves"]["on the channel"]) == 1
    assert second["training_loss"] < first["training_loss"]
    # The whole objective, since MMI alone is at its floor once the development set has no errors.
    losses = [epoch["sequence_loss"] + 0.1 * epoch["cross_entropy"] for epoch in (first, second)]
    assert losses[1] < losses[0]
    assert results["wer"] <= 10
    assert 200 < results["bit_rate"] <= 400
    after = dsr.load(out)
    assert not np.allclose(after.server.tables.mixtures, before.server.tables.mixtures)
    # The same network, with no sequence training, would give the very same posteriors.
    noise = np.random.default_rng(0).normal(0, 0.1, 8000).astype(np.float32)
    assert abs(after.client.values(noise) - before.client.values(noise)).max() > 0.01
    assert (after.client.contract.frame_ms, after.client.lookahead_ms) == (30, 120)


def test_trainings_stopped_within_their_epochs_end_the_same_with_any_workers(
    train, python_m, small, tmp_path, monkeypatch
):
    options = [*MODERN, "end_to_end.mean_loss=0.1"]
    whole, results = train(*options)
    shared_cache = next(option for option in small if option.startswith("cache=")).removeprefix("cache=")
    shutil.copytree(shared_cache, tmp_path / "cache", ignore=shutil.ignore_patterns("estimator-*", "end-to-end-*"))
    command = ["dsr.train", *small, *options, f"cache={tmp_path}/cache", f"out={tmp_path}/run"]

    def sigterm_in_the_second_batch(module, batch, index):
        if index == 1:
            os.kill(os.getpid(), signal.SIGTERM)

    with monkeypatch.context() as patch:
        for module_type in (BpttModule, SequenceModule):
            patch.setattr(module_type, "on_train_batch_start", sigterm_in_the_second_batch)
        for step in ["estimator", "end to end", "end to end", "end to end on the channel"]:
            stopped = python_m(*command, "trainer.workers=2")
            assert stopped.status == 143
            assert stopped.err.splitlines()[-1].startswith(f"{step}: stopped by SIGTERM")
    assert python_m(*command, "trainer.workers=0").status == 0
    assert json.loads((tmp_path / "run/results.json").read_text())["curves"] == results["curves"]
    for name in ("client/client.onnx", "server/server.safetensors"):
        assert (tmp_path / "run/model" / name).read_bytes() == (whole / "model" / name).read_bytes()


def test_a_fast_run_in_mixed_precision_goes_through_every_module(train):
    _, results = train(*MODERN, "debug=fast_dev_run", "trainer=mixed", "hmm.method=gradient", "logger=both")
    for name in ("estimator", "HMMs", "end to end", "on the channel"):
        (epoch,) = results["curves"][name]
        assert np.isfinite(list(epoch.values())).all()


def test_another_codec_shares_the_epochs_before_the_channel(train):
    train(*MODERN)
    _, results = train(*MODERN, "codec=posterior_vq", "codec.entries=64", "codec.bit_rate=150")
    stages = results["stages"]
    assert (stages["end to end"]["cached"], stages["end to end on the channel"]["cached"]) == (True, False)
    assert results["wer"] <= 10
    assert results["bit_rate"] <= 150


def test_a_learned_codec_trains_exports_and_decodes(train, corpus):
    options = (*MODERN, "codec=learned_vq", "codec.entries=64", "codec.bit_rate=150")
    out, results = train(*options)
    unlearned = dsr.load_client(train(*options, "end_to_end.channel_epochs=0")[0]).spec.codec.weights
    for name in ("directions", "logits"):
        assert abs(dsr.load_client(out).spec.codec.weights[name] - unlearned[name]).max() > 1e-3
    assert results["bit_rate"] <= 150
    assert correct_share(corpus, dsr.load_client(out), dsr.load_server(out)) >= 0.7


def test_the_control_has_the_channel_epochs_updates_with_no_codec(train, monkeypatch):
    batches = []
    step = SequenceModule.training_step

    def noting(module, batch, index):
        batches.append((bool(module._channels), batch.words, module.trainer.optimizers[0].param_groups[0]["lr"]))
        return step(module, batch, index)

    train(*MODERN)
    monkeypatch.setattr(SequenceModule, "training_step", noting)
    options = (*MODERN, "end_to_end.channel_share=0.5", "codec.bit_rate=300")
    through, past = (train(*options, f"end_to_end.bypass_channel={flag}")[1] for flag in (False, True))
    coded, uncoded = ([batch[1:] for batch in batches if batch[0] == flag] for flag in (True, False))
    assert coded == uncoded != []
    assert past["bit_rate"] == pytest.approx(through["bit_rate"], rel=0.1)
    assert "past the channel" in past["curves"]


def test_the_epoch_with_the_lowest_development_wer_is_kept(train, monkeypatch):
    train(*MODERN)
    weights = []
    end_epoch = SequenceModule.on_validation_epoch_end

    def spoiling_the_last(module):
        end_epoch(module)
        weights.append({name: value.numpy().copy() for name, value in module.estimator.state_dict().items()})
        if len(weights) == 2:
            for parameter in module.estimator.parameters():
                parameter.data.normal_()

    monkeypatch.setattr(SequenceModule, "on_validation_epoch_end", spoiling_the_last)
    out, results = train(*MODERN, "end_to_end.epochs=3", "end_to_end.channel_epochs=0", "end_to_end.weight_decay=0.09")
    errors = [epoch["dev_wer"] for epoch in results["curves"]["end to end"]]
    assert errors[2] > errors[0] + 20
    best = weights[int(errors[1] <= errors[0])]
    assert all(
        np.array_equal(best[name], value) for name, value in dsr.load_client(out).spec.stages[-1].weights.items()
    )


@pytest.mark.parametrize("as_classes", [False, True])
def test_triphones_on_long_frames(train, as_classes):
    out, results = train(*MODERN, *IN_CONTEXT, f"topology.triphones.as_classes={as_classes}")
    server = dsr.load_server(out)
    assert server.topology.states > 4 + 2 * 9
    assert len(server.classes) == (server.topology.states if as_classes else 4 + 2 * 9)
    assert results["wer"] <= 10


def test_triphones_across_words(train):
    options = ("topology.triphones.as_classes=True", "topology.triphones.across_words=true")
    out, results = train(*MODERN, *IN_CONTEXT, *options)
    assert dsr.load_server(out).topology.across_words
    assert results["wer"] <= 10


def test_a_new_client_is_sequence_trained_against_a_server_that_stays(train, corpus):
    old = train(*MODERN, *IN_CONTEXT, "topology.triphones.as_classes=True")[0]
    new = train(*(option for option in MODERN if "topology" not in option), f"server={old}", "frontend.bands=20")[0]
    assert len({(run / "model/server/server.safetensors").read_bytes() for run in (old, new)}) == 1
    assert correct_share(corpus, dsr.load_client(new), dsr.load_server(old)) >= 0.7


def test_the_papers_network_trains_through_the_papers_channel(train):
    _, results = train("topology=monophone", "end_to_end.channel_epochs=1", "end_to_end.optimizer=adam")
    assert "end to end on the channel" in results["stages"]
    assert results["wer"] <= 10


@pytest.mark.parametrize("engine", ENGINES)
def test_the_recurrent_net_trains_with_rprop_through_the_channel_and_the_hmms(train, corpus, engine):
    network = ["estimator=rnn", "estimator.feedback=48", "estimator.training.frames_per_update=256"]
    sequence = ["end_to_end.optimizer=rprop", "end_to_end.channel_epochs=3", "end_to_end.utterances_per_update=6"]
    out, results = train("topology=monophone", *network, *sequence, f"engine={engine}")
    first, _, last = results["curves"]["on the channel"]
    assert last["training_loss"] < first["training_loss"]
    assert results["engine"] == engine
    assert correct_share(corpus, dsr.load_client(out), dsr.load_server(out)) >= 0.7


@pytest.mark.parametrize(
    ("name", "tool", "rate"),
    [("codec2_700c", "c2enc", 800), ("codec2_3200", "c2enc", 3200), ("opus_6000", "opusenc", 6000)],
)
def test_speech_codecs_keep_the_level_and_count_their_bytes(corpus, name, tool, rate):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    codec = SpeechCodec(name)
    samples = dsr.data.audio.read_audio(corpus / "test" / "test0.wav", 8000)
    decoded = codec.transmit(0.01 * samples)
    assert 0.5 < decoded.std() / (0.01 * samples).std() < 2
    assert codec.bit_rate == pytest.approx(rate, rel=0.001 if tool == "c2enc" else 0.2)  # 700C pads 28 bits to 32


def test_a_missing_speech_codec_names_its_package(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(dsr.DsrError, match="install the package codec2"):
        SpeechCodec("codec2_1200")
