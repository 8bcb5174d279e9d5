"""Experiments as researchers run them: subsets, the development set, Optuna, and a trained model at other rates."""

import json
import subprocess
import sys

import pytest
from miniature import FEATURES, MODERN, PHONES, correct_share

import dsr
from dsr.data.corpora.synthetic import synthetic
from dsr.recognizer.model import load_checkpoint, read_checkpoint, save_checkpoint
from dsr.training.core.settings import Subset


@pytest.fixture
def evaluated(python_m, corpus, tmp_path):
    def evaluate(model, *options):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        result = python_m(
            "dsr.evaluate", f"model={model}", "corpus=kaldi", f"corpus.root={corpus}", f"out={out}", *options
        )
        assert result.status == 0, result.err
        return json.loads((out / "results.json").read_text())

    return evaluate


def test_a_subset_is_a_number_or_a_share_and_holds_the_smaller_ones():
    corpus = synthetic(train=20, dev=4, test=4)
    small, large = Subset(train=5, dev=1).of(corpus), Subset(train=0.5, dev=1.0).of(corpus)
    assert [len(part) for part in (small.train, large.train, small.dev, large.dev)] == [5, 10, 1, len(corpus.dev)]
    assert {utterance.id for utterance in small.train} < {utterance.id for utterance in large.train}
    assert small.tests == corpus.tests
    assert small.fingerprint() != large.fingerprint()


def test_a_run_takes_a_subset_and_can_be_tested_on_the_development_set(train):
    out, results = train(PHONES, "tests=[dev,test]", "subset.test=3")
    assert results["sets"]["dev"]["wer"] == results["dev_wer"]
    assert len((out / "transcripts/test.hyp").read_text().splitlines()) == 3
    assert "flatters" in results["notes"][-1]


def test_optuna_minimises_the_development_wer(small, tmp_path):
    options = [*small, PHONES, "decoding.insertion_penalty=choice(0,400)", "decoding.acoustic_scale=0.25"]
    options += ["hydra/sweeper=optuna", "hydra.sweeper.n_jobs=1", "hydra.sweeper.n_trials=3", f"out={tmp_path}"]
    subprocess.run([sys.executable, "-m", "dsr.train", "-m", *options, "hydra.sweeper.sampler.seed=0"], check=True)
    errors = [json.loads(path.read_text())["dev_wer"] for path in tmp_path.glob("*/results.json")]
    assert len(errors) == 3
    assert min(errors) < max(errors)
    assert f"best_value: {min(errors)}" in (tmp_path / "optimization_results.yaml").read_text()


def test_a_trained_model_is_tested_uncoded_and_at_other_rates(train, evaluated):
    out, trained = train(*MODERN)
    uncoded, low, other = (evaluated(out, *options) for options in (["codec=none"], ["bit_rate=300"], ["codec=top_n"]))
    assert uncoded["bit_rate"] == pytest.approx(32 * len(dsr.load_client(out).classes) / 0.03, rel=0.01)
    assert 200 < low["bit_rate"] <= 300 < trained["bit_rate"]
    assert other["bit_rate"] == pytest.approx(4 * 10 / 0.03, rel=0.02)
    assert max(uncoded["wer"], low["wer"], other["wer"]) <= 10


def test_a_model_of_features_is_tested_uncoded_but_not_behind_a_codec_of_posteriors(
    train, evaluated, python_m, tmp_path
):
    out, trained = train(PHONES, *FEATURES, "acoustic=gaussian")
    assert evaluated(out, "codec=none")["wer"] <= trained["wer"] + 5
    for option, message in [("codec=top_n", "cannot carry"), ("bit_rate=300", "one rate only")]:
        assert message in python_m("dsr.export", f"model={out}", option, f"out={tmp_path}/refused").error


def test_a_checkpoint_is_exported_at_another_rate_on_its_own_corpus(train, python_m, corpus, tmp_path):
    out, _ = train(*MODERN)
    checkpoint = out / "checkpoints/final.ckpt"
    assert python_m("dsr.export", f"checkpoint={checkpoint}", "codec.bit_rate=300", f"out={tmp_path}/low").status == 0
    low = dsr.load(tmp_path / "low")
    assert low.client.contract != dsr.load_client(out).contract
    assert low.client.encode(corpus / "test/test0.wav").bit_rate < 350
    assert low.server.concealment == "predictive"
    assert correct_share(corpus, low.client, low.server) >= 0.7

    other_code = read_checkpoint(checkpoint)["config"] | {"corpus": {"_target_": "os.mkdir", "path": f"{tmp_path}/ran"}}
    save_checkpoint(tmp_path / "other.ckpt", load_checkpoint(checkpoint), other_code)
    for source in (f"checkpoint={tmp_path}/other.ckpt", f"model={out}"):
        assert "add corpus=" in python_m("dsr.export", source, "bit_rate=300", f"out={tmp_path}/refused").error
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["run/checkpoints/final.ckpt", "estimator-0123.resume"])
def test_a_stopped_run_is_not_exported_but_resumed(python_m, tmp_path, name):
    assert "resume first" in python_m("dsr.export", f"checkpoint={tmp_path / name}", f"out={tmp_path}/model").error
