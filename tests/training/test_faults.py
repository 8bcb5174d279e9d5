"""Training that is killed, runs out of disk, shares its cache, or is spread over several processes."""

import json
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import torch

from dsr import load, storage

QUICK = ("topology=monophone", "estimator.hidden=30", "estimator.training.epochs=3", "bootstrap.realignments=0")
PATIENCE = 600


@contextmanager
def training(small, folder, *options, out="run", **process):
    """`python -m dsr.train` as a process, with its cache in `folder`."""
    command = [sys.executable, "-m", "dsr.train", *small, *QUICK, f"cache={folder}/cache", f"out={folder}/{out}"]
    with subprocess.Popen(
        [*command, *options], stderr=subprocess.STDOUT, stdout=subprocess.PIPE, text=True, **process
    ) as run:
        try:
            yield run
        finally:
            run.kill()


def finished(run):
    output = run.communicate(timeout=PATIENCE)[0]
    assert run.returncode == 0, output
    return output


def files_of(run):
    return {path.name: path.read_bytes() for path in (run / "model").rglob("*.*")}


@pytest.fixture(scope="module")
def undisturbed(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    with training(small, folder) as run:
        finished(run)
    return folder / "run"


def test_a_training_that_is_killed_again_and_again_ends_with_the_same_model(small, undisturbed, tmp_path):
    with training(small, tmp_path) as run:
        assert any("features: done" in line for line in run.stdout)
        run.terminate()
        assert run.stdout.read().splitlines()[-1].startswith("Stopped by SIGTERM")
        assert run.wait(PATIENCE) == 143
    for last_words in ("estimator, epoch 2", "tuning: "):
        with training(small, tmp_path) as run:
            assert any(last_words in line for line in run.stdout)
    with training(small, tmp_path) as run:
        assert "HMMs: from the cache" in finished(run)
    assert files_of(tmp_path / "run") == files_of(undisturbed)
    assert not [*tmp_path.glob("cache/.*-*.partial"), *tmp_path.glob("cache/*.resume")]


def test_a_full_disk_and_then_two_runs_on_one_cache_corrupt_nothing(small, undisturbed, tmp_path):
    with training(small, tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2)) as run:
        assert run.communicate(timeout=PATIENCE)[0].splitlines()[-1] == f"error: {tmp_path}/cache: File too large"
    with training(small, tmp_path, out="a") as first, training(small, tmp_path, out="b") as second:
        assert (finished(first) + finished(second)).count("estimator: done") == 1
    assert files_of(tmp_path / "a") == files_of(tmp_path / "b") == files_of(undisturbed)


def test_two_processes_stop_on_sigterm_together_and_train_the_model_of_one(small, undisturbed, corpus, tmp_path):
    with training(small, tmp_path, "devices=2") as run:
        assert any("estimator, epoch 1" in line for line in run.stdout)
        run.terminate()
        assert "estimator: stopped by SIGTERM" in run.stdout.read()
        assert run.wait(PATIENCE) == 143
    with training(small, tmp_path, "devices=2") as run:
        output = finished(run)
    assert output.count("estimator: resuming") == 1
    assert "estimator, epoch 1" not in output
    one = load(undisturbed)
    two = load(tmp_path / "run")
    audio = np.random.default_rng(0).normal(0, 0.1, 8000)
    np.testing.assert_allclose(two.client.values(audio), one.client.values(audio), atol=0.02)
    torch.testing.assert_close(
        *(model.server.tables.backend.acoustic.weights for model in (one, two)), atol=0.01, rtol=0
    )


def test_two_processes_share_sequence_training(small, tmp_path):
    options = [option for option in small if option != "augment=none"]
    options += ["experiment=modern", "estimator.width=32", "end_to_end.epochs=2", "end_to_end.channel_epochs=1"]
    options += ["end_to_end.utterances_per_update=2", "devices=2", f"cache={tmp_path}", f"out={tmp_path}/run"]
    subprocess.run([sys.executable, "-m", "dsr.train", *options], check=True, timeout=PATIENCE)
    assert json.loads((tmp_path / "run" / "results.json").read_text())["wer"] <= 15


def test_counts_add_up_over_uneven_batches_and_a_process_with_no_valid_utterance(tmp_path):
    script = Path(__file__).parent.with_name("shared_counts.py")
    for processes in "12":
        subprocess.run([sys.executable, script, processes, tmp_path / processes], check=True, timeout=PATIENCE)
    one, two = (storage.load_file(tmp_path / processes, "test", 1)["results"] for processes in "12")
    for alone, together in zip(one, two, strict=True):
        np.testing.assert_allclose(together, alone, rtol=1e-5)
        assert alone.std() > 1e-3


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_runs_a_sweep(small, tmp_path, launcher):
    options = [*small, "topology=monophone", "codec.n=2,3", f"hydra/launcher={launcher}", f"out={tmp_path}"]
    output = subprocess.check_output([sys.executable, "-m", "dsr.train", "-m", *options], text=True, timeout=PATIENCE)
    rates = [json.loads((tmp_path / job / "results.json").read_text())["bit_rate"] for job in "01"]
    assert rates == pytest.approx([1800, 2700], abs=5)
    assert "| codec.n=3" in output


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.parametrize(
    "options", [("topology=triphone", "context=both"), ("experiment=modern", "end_to_end.epochs=4")]
)
def test_training_on_a_gpu(train, options):
    assert train(*options, "device=cuda")[1]["wer"] <= 15
