"""The trainer that all recipes share, on a toy module."""

import csv
import os
import signal
from dataclasses import dataclass

import pytest
import torch

from dsr.console import Terminated
from dsr.errors import DsrError
from dsr.training.core.cache import Cache
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.loader import EpochLoader, data_loader
from dsr.training.core.module import EpochMetrics, TrainingModule
from dsr.training.core.optim import make_optimizer, with_linear_schedule
from dsr.training.core.run import Run
from dsr.training.core.settings import RunConfig
from dsr.training.core.trainer import fit_cached

EPOCHS = 3
BATCHES = 6
LOGGERS = {
    "csv": {"_target_": "lightning.pytorch.loggers.CSVLogger"},
    "tensorboard": {"_target_": "lightning.pytorch.loggers.TensorBoardLogger"},
}


@dataclass(frozen=True)
class ToyMetrics(EpochMetrics):
    summed_loss: float


class Toy(TrainingModule):
    """Regression with dropout. `trouble` is called in the batch `(epoch, number)` that `at` names."""

    def __init__(self, workers, at=None, trouble=None):
        super().__init__(ToyMetrics)
        torch.manual_seed(0)
        self.network = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.Dropout(0.5), torch.nn.Linear(8, 1))
        self.workers = workers
        self.at = at
        self.trouble = trouble
        self.seen = []
        self.sum = torch.zeros(())

    def configure_optimizers(self):
        return with_linear_schedule(make_optimizer("adam", self.network, 0.05, 0.0), self)

    def train_dataloader(self):
        def draw(epoch, first):
            def batch(number):
                return epoch, number, torch.randn(16, 4, generator=torch.Generator().manual_seed(10 * epoch + number))

            return iter(data_loader(batch, range(first, BATCHES), self.workers))

        return EpochLoader(self, BATCHES, draw)

    def training_step(self, batch):
        epoch, number, inputs = batch
        if (epoch, number) == self.at:
            self.trouble()
        self.seen.append((epoch, number))
        loss = (self.network(inputs) - inputs[:, :1]).square().mean()
        self.sum += loss.detach()
        self.log_step(loss=loss)
        return loss

    def on_train_epoch_end(self):
        self.log_epoch(ToyMetrics(float(self.sum)))
        self.sum.zero_()

    def process_state(self):
        return [self.sum]

    def load_process_state(self, state):
        (self.sum,) = state


def trained(folder, at=None, trouble=None, logger=None, **trainer):
    config = RunConfig(
        corpus={},
        tests=None,
        trainer=trainer,
        logger=logger or {},
        device="cpu",
        devices=1,
        nodes=1,
        seed=0,
        cache=folder / "cache",
        out=folder,
        overwrite=False,
    )
    module = Toy(trainer.get("workers", 0), at, trouble)
    fit_cached(module, EPOCHS, Run(config, None, Cache(config.cache), torch.device("cpu")), "toy", [])
    return module


def assert_same(first, second):
    torch.testing.assert_close(first.network.state_dict(), second.network.state_dict(), atol=0, rtol=0)
    assert first.curve == second.curve


def crash():
    raise OSError("the machine is gone")


def sigterm():
    os.kill(os.getpid(), signal.SIGTERM)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("toy"))


def test_it_learns_and_a_second_run_takes_weights_and_curve_from_the_cache(undisturbed, tmp_path):
    assert undisturbed.curve[-1].summed_loss < 0.8 * undisturbed.curve[0].summed_loss
    trained(tmp_path)
    again = trained(tmp_path, workers=1, checkpoint_minutes=1, log_every_n_steps=7)
    assert again.seen == []
    assert_same(again, undisturbed)


@pytest.mark.parametrize("at", [(0, 1), (1, 0), (1, 3), (2, 4)])
def test_a_crash_loses_nothing_before_the_last_checkpoint(undisturbed, tmp_path, at):
    with pytest.raises(OSError, match="gone"):
        trained(tmp_path, at, crash, checkpoint_minutes=1e-9)
    resumed = trained(tmp_path)
    assert resumed.seen == undisturbed.seen[undisturbed.seen.index(at) :]
    assert_same(resumed, undisturbed)


@pytest.mark.parametrize("accumulated", [1, 2])
def test_sigterm_saves_a_checkpoint_again_and_again(tmp_path, accumulated):
    handler = signal.getsignal(signal.SIGTERM)
    for at in [(0, 0), (0, 4), (1, 2)]:
        with pytest.raises(Terminated, match="toy: stopped by SIGTERM"):
            trained(tmp_path, at, sigterm, accumulate_grad_batches=accumulated)
    assert signal.getsignal(signal.SIGTERM) == handler
    resumed = trained(tmp_path, accumulate_grad_batches=accumulated)
    assert resumed.seen[0] == (1, 2 + accumulated)
    assert_same(resumed, trained(tmp_path / "whole", accumulate_grad_batches=accumulated))


def test_ctrl_c_caches_nothing(tmp_path):
    def ctrl_c():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trained(tmp_path, (1, 2), ctrl_c)
    assert trained(tmp_path).seen[0] == (1, 0)


def test_workers_do_not_change_the_result(undisturbed, tmp_path):
    assert_same(trained(tmp_path, workers=2), undisturbed)


def test_workers_are_other_processes_and_their_errors_stay_one_line():
    def make(number):
        if number == 2:
            raise DsrError("bad.wav: not audio")
        return os.getpid()

    items = iter(data_loader(make, range(3), workers=2))
    assert len({next(items), next(items), os.getpid()}) == 3
    with pytest.raises(DsrError, match=r"^bad\.wav: not audio$"):
        next(items)


@pytest.mark.parametrize(
    "option",
    [
        {"precision": "bf16-mixed"},
        {"accumulate_grad_batches": 2},
        {"gradient_clip_val": 0.01},
        {"limit_train_batches": 0.5},
        {"fast_dev_run": True},
    ],
    ids=str,
)
def test_an_option_that_changes_the_result_is_not_served_from_the_cache(tmp_path, option):
    assert trained(tmp_path).curve != trained(tmp_path, **option).curve


def test_the_loggers_get_steps_epochs_and_the_learning_rate(tmp_path):
    module = trained(tmp_path, logger=LOGGERS, log_every_n_steps=2, profiler="simple")
    with (tmp_path / "logs/toy/version_0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))

    def column(name):
        return [float(row[name]) for row in rows if row[name]]

    steps = EPOCHS * BATCHES
    assert column("summed_loss") == pytest.approx([epoch.summed_loss for epoch in module.curve])
    assert len(column("step/loss")) == steps // 2
    assert column("lr-AdamW") == pytest.approx([0.05 * (1 - (step + 0.5) / steps) for step in range(1, steps, 2)])
    assert list(tmp_path.glob("logs/toy/version_0/events.out.tfevents.*"))
    assert "training_step" in (tmp_path / "logs/toy/fit-profile.txt").read_text()


@pytest.mark.parametrize(
    ("environment", "devices", "nodes", "named"),
    [
        ({"SLURM_NTASKS": "1"}, 2, 1, "SLURM_NTASKS=1"),
        ({"SLURM_NTASKS": "4"}, 1, 1, "SLURM_NTASKS=4"),
        ({"SLURM_NTASKS": "2"}, 2, 2, "SLURM_NTASKS=2"),
        ({"WORLD_SIZE": "2", "SLURM_NTASKS": "1"}, 1, 1, "WORLD_SIZE=2"),
        ({"OMPI_COMM_WORLD_SIZE": "3"}, 2, 1, "OMPI_COMM_WORLD_SIZE=3"),
        ({}, 1, 2, "no launcher"),
    ],
)
def test_a_launcher_that_started_other_processes_than_are_asked_for_is_named(
    monkeypatch, environment, devices, nodes, named
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(DsrError, match=named):
        ProcessGroup.launch(torch.device("cpu"), devices, nodes)


@pytest.mark.parametrize("environment", [{"SLURM_NTASKS": "1"}, {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "bash"}])
def test_one_process_trains_on_everything_inside_a_slurm_job(undisturbed, monkeypatch, tmp_path, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert ProcessGroup.launch(torch.device("cpu"), 1, 1)[0].size == 1
    assert_same(trained(tmp_path), undisturbed)
