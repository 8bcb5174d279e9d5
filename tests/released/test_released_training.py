"""One miniature training with a user's own stages, and the files and keys that release 0.1.0 promises of a run."""

import json

import numpy as np
import pytest
import soundfile
import torch
import yaml
from release import RATE, dsr_command, module_command, output_of

import dsr
from dsr.acoustic import AcousticModel
from dsr.estimator import Estimator

PITCHES = {"low": 700, "middle": 1700, "high": 2700}
TEST_KEYS = (
    "wer interval words bit_rate file_bit_rate rtp_bit_rate engine sets subsets conditions confusions recordings"
)
TRAINING_KEYS = "decoding context_weights dev_wer train_seconds stages curves network left_out notes"


def write_list(folder, name, utterances, rng):
    """A CSV list of recordings in which each word is a tone."""
    rows = ["audio,transcript"]
    time = np.arange(1600) / RATE
    for number in range(utterances):
        words = rng.permutation(list(PITCHES))[:2]
        tones = [np.pad(0.3 * np.sin(2 * np.pi * PITCHES[word] * time), 400) for word in words]
        samples = np.pad(np.concatenate(tones), 800)
        soundfile.write(folder / f"{name}{number}.wav", samples + rng.normal(0, 0.003, len(samples)), RATE)
        rows.append(f"{name}{number}.wav,{' '.join(words)}")
    (folder / f"{name}.csv").write_text("\n".join(rows))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    rng = np.random.default_rng(0)
    for name, utterances in {"train": 30, "dev": 4, "test": 4}.items():
        write_list(folder, name, utterances, rng)
    choices = {
        "codec/best_only.yaml": "_target_: released_user_stages.BestOnly\n",
        "frontend/linear_bands.yaml": "_target_: released_user_stages.LinearBands\nbands: 8\n",
    }
    for name, text in choices.items():
        (folder / "configs" / name).parent.mkdir(parents=True)
        (folder / "configs" / name).write_text(text)
    return folder


def train(folder, *options):
    corpus = ["corpus=csv", *(f"corpus.{name}={folder}/{name}.csv" for name in ("train", "dev", "test"))]
    stages = ["frontend=linear_bands", "codec=best_only", "topology=whole_word", "topology.states=4"]
    short = ["augment=none", "bootstrap.mixtures=1", "bootstrap.realignments=0", "estimator.hidden=32"]
    short += ["estimator.training.frames_per_update=64", "estimator.training.learning_rate=0.01", "engine=builtin"]
    arguments = [*corpus, *stages, *short, f"cache={folder}/cache", *options]
    return module_command("dsr.train", "--config-dir", folder / "configs", *arguments)


@pytest.fixture(scope="module")
def run(folder):
    output_of(train(folder, f"out={folder}/run"))
    return folder / "run"


def test_a_users_codec_and_front_end_train_export_and_recognise(folder, run):
    model = dsr.load(run, engine="builtin")
    audio, words = (folder / "test.csv").read_text().splitlines()[1].split(",")
    assert model.client.contract.codec.startswith("best_only:")
    assert model.transcribe(folder / audio).lower() == words


def test_a_constructors_annotations_check_its_options(folder):
    outcome = train(folder, "frontend.bands=-1", f"out={folder}/refused")
    assert outcome.status != 0
    assert "frontend.bands" in outcome.err


def test_a_users_estimator_gives_posteriors():
    class Identity(Estimator):
        outputs = 2

        def initial_state(self, first):
            return ()

        def logits(self, frames, state):
            return frames, state

    assert Identity()(torch.zeros(1, 3, 2)).tolist() == [[[0.5, 0.5]] * 3]


def test_a_users_acoustic_model_counts_updates_grows_and_inherits():
    class Sums(AcousticModel):
        states = 2

        def __init__(self):
            super().__init__()
            self.register_buffer("sums", torch.zeros(2, 1))

        def statistics(self, frames, states):
            return frames

        def update(self, counts):
            self.sums.copy_(counts)

    parent = Sums()
    parent.update(parent.count(torch.tensor([[1.0], [2.0], [4.0]]), torch.tensor([0, 1, 1]), torch.ones(3)))
    child = Sums()
    child.inherit(parent, torch.tensor([1, 0]))
    assert child.sums.tolist() == [[6], [1]]
    assert not child.grow()


def test_a_run_leaves_its_files(run):
    names = ["report.html", "checkpoints/final.ckpt", "transcripts/test.ref", "transcripts/test.hyp"]
    names += [f"model/client/client.{suffix}" for suffix in ("json", "safetensors", "onnx")]
    names += [f"model/server/server.{suffix}" for suffix in ("json", "safetensors")]
    assert [name for name in names if not (run / name).is_file()] == []
    assert yaml.safe_load((run / "config.yaml").read_text())["estimator"]["hidden"] == 32


def test_the_results_keep_their_keys(run):
    results = json.loads((run / "results.json").read_text())
    assert set(f"{TEST_KEYS} {TRAINING_KEYS}".split()) - set(results) == set()
    assert {"features", "bootstrap", "alignment", "estimator", "graph", "tuning"} - set(results["stages"]) == set()
    assert results["interval"][0] <= results["wer"] <= results["interval"][1]
    assert results["bit_rate"] < results["file_bit_rate"] < results["rtp_bit_rate"]
    scored = dsr_command("score", run / "transcripts/test.ref", run / "transcripts/test.hyp", "--json")
    assert json.loads(output_of(scored))["wer"] == results["wer"] == results["sets"]["test"]["wer"]
    assert results["words"] == 8


def test_a_folder_with_results_is_not_overwritten_unasked(folder, run):
    before = (run / "results.json").read_bytes()
    assert train(folder, f"out={run}").status != 0
    assert (run / "results.json").read_bytes() == before


def test_evaluation_takes_a_link_and_writes_results(folder, run):
    options = [f"model={run}", "corpus=csv", f"corpus.test={folder}/test.csv", f"out={folder}/lossy", "engine=builtin"]
    options += ["link=c2", "link.copies=[2,5]", "concealment=repetition", "decoding.beam=20"]
    output_of(module_command("dsr.evaluate", *options))
    results = json.loads((folder / "lossy" / "results.json").read_text())
    assert set(TEST_KEYS.split()) - set(results) == set()
    assert results["decoding"]["beam"] == 20
    assert results["link"]["concealment"] == "repetition"
    assert 0 < results["link"]["lost_packets"] < results["link"]["packets"]
