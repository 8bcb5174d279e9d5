"""Miniature trainings through the real commands."""

import csv
import json
import shutil
import socket

import numpy as np
import pytest
import soundfile
import torch
from miniature import ACROSS_WORDS, FEATURES, PHONES, TRIPHONES, correct_share
from tiny import ENGINES

import dsr
from dsr.data.audio import read_audio
from dsr.data.transcripts import read_transcripts
from dsr.training.hybrid.modules.frame import FrameClassifier


def test_a_run_leaves_all_that_it_promises(train):
    out, results = train(PHONES)
    assert {"model", "results.json", "report.html", "config.yaml", "checkpoints"} <= {p.name for p in out.iterdir()}
    assert {path.suffix for path in (out / "model").rglob("*.*")} == {".json", ".safetensors", ".onnx"}
    assert results["wer"] == results["sets"]["test"]["wer"] <= 10
    assert results["sets"]["test"]["words"] == sum(map(len, read_transcripts(out / "transcripts/test.ref").values()))
    assert results["bit_rate"] == pytest.approx(100 * 4 * (4 + 5), abs=5)  # 11 classes take 4 bits
    assert results["left_out"] == 1
    assert results["train_seconds"] > 0
    report = (out / "report.html").read_text()
    assert report.count('src="data:image/png') == report.count("src=") == 2


@pytest.mark.parametrize(
    "options",
    [
        ("topology=whole_word",),
        (PHONES, "frontend=rasta_plp"),
        (PHONES, "frontend=mfcc_16k", "normaliser.running_mean=false", "estimator.training.optimizer=sgd"),
        (PHONES, "estimator.training.optimizer=rprop", "topology.targets=state"),
        (
            PHONES,
            "estimator.training.optimizer=batch_rprop",
            "estimator.training.frames_per_update=4096",
            "estimator.training.epochs=12",
            "estimator.training.patience=12",
        ),
        (PHONES, "estimator=rnn", "estimator.feedback=40", "estimator.training.frames_per_update=256"),
        (PHONES, "acoustic=fixed", "codec=none"),
        (PHONES, *FEATURES, "acoustic=gaussian", "hmm.passes=1"),
        (PHONES, *FEATURES, "acoustic=discrete"),
        TRIPHONES,
        (*TRIPHONES, *FEATURES, "acoustic=gaussian", "hmm.passes=1"),
        (*TRIPHONES, *FEATURES, "acoustic=discrete"),
    ],
    ids=" ".join,
)
def test_each_method_learns_and_its_model_streams(train, corpus, options):
    out, results = train(*options)
    assert results["wer"] <= 15
    model = dsr.load(out / "model")
    expected = read_transcripts(out / "transcripts" / "test.hyp")["test0"]
    samples = read_audio(corpus / "test" / "test0.wav", model.client.sample_rate)
    client = model.client.stream()
    server = model.server.stream(model.client.contract)
    for chunk in np.array_split(samples, 23):
        for packet in client.push(chunk):
            server.push(packet)
    for packet in client.finish():
        server.push(packet)
    assert tuple(server.finish().split()) == expected


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", ["baum_welch", "gradient"])
def test_both_methods_raise_the_likelihood_on_both_engines(train, engine, method):
    _, results = train(PHONES, f"engine={engine}", f"hmm.method={method}")
    curve = [row["log_likelihood"] for row in results["curves"]["HMMs"]]
    assert curve[0] < curve[1] < curve[2]
    assert results["engine"] == engine
    assert results["wer"] <= 10


@pytest.mark.k2
def test_both_engines_learn_the_same_hmms(train):
    servers = [
        dsr.load_server(train(PHONES, f"engine={engine}", "hmm.method=baum_welch")[0]) for engine in ("builtin", "k2")
    ]
    torch.testing.assert_close(*(server.tables.backend.acoustic.weights for server in servers), atol=1e-3, rtol=0)
    torch.testing.assert_close(*(server.tables.backend.transitions().exp() for server in servers), atol=1e-3, rtol=0)


def test_triphones_keep_the_client_and_tell_contexts_apart(train):
    monophones = dsr.load(train(PHONES)[0])
    triphones = dsr.load(train(*TRIPHONES)[0])
    assert monophones.client.graph == triphones.client.graph
    first, _, last = triphones.server.topology.hmms_of(["N", "AY", "N"])
    assert first != last
    assert len(triphones.server.topology.hmms_of(["K", "N", "T"])[1]) == 3  # never seen
    assert triphones.server.topology.states > monophones.server.topology.states


def test_one_server_works_with_two_clients(train, model, corpus, tmp_path):
    shutil.copytree(model / "server", tmp_path / "server")
    out, results = train(f"server={tmp_path / 'server'}", "frontend=rasta_plp")
    for name in ("server.json", "server.safetensors"):
        assert (out / "model" / "server" / name).read_bytes() == (model / "server" / name).read_bytes()
    assert not {"HMMs", "tuning"} & set(results["stages"])
    server = dsr.load_server(model)
    clients = [dsr.load_client(model), dsr.load_client(out)]
    assert [client.spec.stage_kinds[0] for client in clients] == ["mfcc", "rasta_plp"]
    for client in clients:
        assert correct_share(corpus, client, server) >= 0.7


def test_one_client_works_with_two_servers(train, model, corpus):
    out, results = train(f"client={model / 'client'}", "topology=whole_word")
    assert "estimator" not in results["stages"]
    client = dsr.load_client(model)
    servers = [dsr.load_server(model), dsr.load_server(out)]
    assert [server.topology.settings.units for server in servers] == ["phones", "words"]
    for server in servers:
        assert correct_share(corpus, client, server) >= 0.7


def test_a_sweep_over_codecs_trains_one_network_and_prints_one_table(python_m, small, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("training opened the network"))
    result = python_m("dsr.train", "-m", *small, PHONES, "estimator.hidden=90", "codec=top_n,none", f"out={tmp_path}")
    first, second = (json.loads((tmp_path / job / "results.json").read_text()) for job in "01")
    assert (first["stages"]["estimator"]["cached"], second["stages"]["estimator"]["cached"]) == (False, True)
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in result.out.splitlines() if "|" in line]
    assert [row[0] for row in rows[2:]] == ["codec=top_n", "codec=none"]
    assert [row[rows[0].index("bit/s")] for row in rows[2:]] == [str(first["bit_rate"]), "35200"]
    assert rows[2][rows[0].index("dev WER %")] == f"{first['dev_wer']:.1f}"
    compared = json.loads(python_m("dsr.cli", "compare", tmp_path, "--format", "json").out)
    assert [(row["name"], row["wer"]) for row in compared] == [
        ("codec=top_n", first["wer"]),
        ("codec=none", second["wer"]),
    ]
    assert first["version"].startswith(dsr.__version__)
    assert "estimator" in (tmp_path / "0" / "train.log").read_text()


def test_a_refused_run_does_not_end_a_sweep(python_m, small, tmp_path):
    result = python_m("dsr.train", "-m", *small, PHONES, "acoustic=gaussian,tied", f"out={tmp_path}")
    assert "1 of 2 runs failed" in result.error
    assert "failed" in result.out
    assert (tmp_path / "1" / "results.json").exists()
    assert "finished runs" in python_m("dsr.train", "-m", *small, "seed=1,2", f"out={tmp_path}").error


def test_an_interrupted_training_resumes_to_the_same_model(python_m, small, tmp_path, monkeypatch):
    def weights(name):
        options = [option for option in small if not option.startswith("cache=")]
        options += [PHONES, "estimator.hidden=30", "estimator.dropout=0.1", "estimator.training.epochs=3"]
        result = python_m("dsr.train", *options, f"cache={tmp_path / name}", f"out={tmp_path / name / 'run'}")
        return result, result.status or (tmp_path / name / "run/model/client/client.onnx").read_bytes()

    def fail_in_the_second_epoch(module, batch):
        if module.current_epoch == 1:
            raise OSError(28, "No space left on device")
        return step(module, batch)

    step = FrameClassifier.training_step
    with monkeypatch.context() as patch:
        patch.setattr(FrameClassifier, "training_step", fail_in_the_second_epoch)
        assert "No space left" in weights("broken")[0].error
    result, resumed = weights("broken")
    assert "estimator: resuming" in result.err
    assert "estimator, epoch 1:" not in result.err
    assert resumed == weights("whole")[1]


def test_training_stops_early_and_keeps_its_best_epoch(train):
    options = ["estimator.hidden=8", "estimator.training.epochs=30", "estimator.training.patience=1"]
    out, results = train(PHONES, *options, "estimator.training.learning_rate=0.1", "bootstrap.realignments=0")
    errors = [epoch["frame_error"] for epoch in results["curves"]["estimator"]]
    assert len(errors) < 30
    assert errors[:-1] == sorted(errors[:-1], reverse=True)
    assert results["network"]["frame_error"] == errors[-2] <= errors[-1]
    with (out / "logs/estimator/version_0/metrics.csv").open() as file:
        logged = [float(row["frame_error"]) for row in csv.DictReader(file) if row["frame_error"]]
    assert logged == pytest.approx(errors)


def test_networks_are_scored_against_one_alignment_whatever_their_own(train):
    plain = train(PHONES, "bootstrap.realignments=0")[1]["network"]
    realigned = train(PHONES, "bootstrap.realignments=1")[1]["network"]
    assert plain["flat_start_frame_error"] == pytest.approx(plain["frame_error"], abs=0.1)
    assert realigned["flat_start_phonemes"] == plain["phonemes"]
    assert realigned["flat_start_frame_error"] != pytest.approx(realigned["frame_error"], abs=0.1)


def test_unknown_words_are_trained_as_garbage(train, tmp_path):
    (tmp_path / "lexicon").write_text("ONE W AH N\nTWO T UW\nSIX S IH K S\n")
    out, results = train(PHONES, f"lexicon={tmp_path / 'lexicon'}", "new_words=garbage")
    assert results["left_out"] == 1
    assert all(row["said"] in ("nine", "") for row in results["confusions"])
    assert "NINE" not in dsr.load_server(out).graph_search.vocabulary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["codec.bits=many"], "codec.bits=many: it should be a valid integer"),
        (["codec.n=99"], "codec.n=99: there are only 31 classes"),
        (["hmm.passes=0"], "hmm.passes=0: it should be greater than 0"),
        (["estimator.training.optimizer=lbfgs"], "estimator.training.optimizer=lbfgs: it should be 'adam'"),
        (["+codec.colour=red"], "codec.colour: no such option"),
        (["colour=red"], "'colour': no such option"),
        (["codec=mp3"], "top_n"),
        (["engine=kaldi"], "choose auto, k2 or builtin"),
        (["device=abacus"], "device=abacus"),
        (["lexicon=nowhere", PHONES], "nowhere: no such file"),
        (["language_model=nowhere"], "nowhere: no such file"),
        (["codec=split_vq"], "add estimator=none"),
        (["estimator=none"], "use codec=split_vq or codec=none"),
        (["acoustic=gaussian"], "it reads features, but the client sends posteriors"),
        (["estimator=none", "codec=none"], "use acoustic=gaussian"),
        (["estimator=none", "codec=none", "acoustic=discrete"], "it reads VQ labels"),
        ([*FEATURES, "acoustic=gaussian", "frontend=rasta_plp"], "this front end gives 10"),
        ([*FEATURES, "acoustic=gaussian", "hmm.method=gradient"], "use baum_welch"),
        (["topology=triphone", "acoustic=fixed"], "would score alike"),
        (["topology=triphone", "topology.units=words"], "no neighbouring phones"),
        (["frontend=two_bands", "estimator=band_mlps", "merge=two_level", *ACROSS_WORDS], "keeps each word apart"),
        (["trainer.precision=8"], "trainer.precision=8: it should be '32-true'"),
        (["trainer.limit_train_batches=0"], "trainer.limit_train_batches=0: it should be a number of batches"),
        (["logger.csv._target_=no.such"], "logger.csv._target_=no.such: cannot be imported"),
        (["recipe._target_=dsr.load"], "not a recipe"),
        (["client=a", "server=b"], "nothing is left to train"),
    ],
)
def test_bad_options_are_refused_in_one_line_before_any_work(python_m, small, tmp_path, options, message):
    assert message in python_m("dsr.train", *small, f"cache={tmp_path}/cache", f"out={tmp_path}/out", *options).error
    assert not list(tmp_path.iterdir())


def test_a_bad_test_file_costs_no_model_and_paths_may_be_odd(python_m, small, corpus, tmp_path):
    test = shutil.copytree(corpus / "test", tmp_path / "José's set=1")
    out = tmp_path / "run (é)"
    command = ("dsr.train", *small, PHONES, f"corpus.test={test}", f"out={out}")
    soundfile.write(test / "test3.wav", np.full(800, np.nan), 8000, "FLOAT")
    assert "test3.wav: some samples are NaN" in python_m(*command).error
    assert dsr.load(out).transcribe(test / "test0.wav")
    assert "config.yaml would be replaced" in python_m(*command, "seed=1").error


def test_a_finished_run_is_not_overwritten_unasked(python_m, small, model):
    assert "overwrite=true" in python_m("dsr.train", *small, f"out={model.parent}").error


@pytest.mark.speech
def test_real_speech_is_recognised(python_m, data, tmp_path):
    options = ["experiment=an4", "augment=none", "bootstrap.hours=0.25", "bootstrap.realignments=0", "hmm.passes=1"]
    result = python_m("dsr.train", *options, f"corpus.root={data / 'an4'}", f"cache={tmp_path}", f"out={tmp_path}/run")
    assert result.status == 0, result.err
    results = json.loads((tmp_path / "run" / "results.json").read_text())
    assert results["dev_wer"] < 33  # a short training on a quarter of the data
    assert results["bit_rate"] == pytest.approx(4400, abs=3)
