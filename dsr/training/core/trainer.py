"""Runs Lightning's trainer on a module, as the `trainer` and `logger` groups say."""

import warnings
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import LearningRateMonitor
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.profilers import AdvancedProfiler, Profiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from dsr.console import log, progress
from dsr.errors import DsrError
from dsr.options import build, target_of
from dsr.training.core.cache import Step
from dsr.training.core.checkpoints import ResumeCheckpoint, SafetensorsCheckpointIO, to_arrays, to_tensors
from dsr.training.core.run import Run

_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}


def fit_cached(module: LightningModule, epochs: int, run: Run, name: str, inputs: object) -> str:
    """Training as a cached step. The module ends with the trained state dict, on the CPU. Returns the step's key.

    `inputs` are its data, settings and first weights. Its code, the epochs, the seed and the trainer's are added here.
    """

    def train(step: Step) -> dict[str, object]:
        fit(module, epochs, run, step)
        return to_arrays(module.state_dict())

    code = [type(part) for part in module.modules()]
    all_inputs = [inputs, code, epochs, run.config.seed, run.config.trainer.cache_inputs]
    result = run.cache.compute_on_all_ranks(name, all_inputs, train)
    module.cpu().load_state_dict(to_tensors(result.stored))
    return result.key


def fit(module: LightningModule, epochs: int, run: Run, step: Step, data: LightningDataModule | None = None) -> None:
    """Train within a cached step, going on from its checkpoint if there is one. The module may bring its own data."""
    settings = run.config.trainer
    resumes = run.processes.broadcast(step.checkpoint.exists())
    if resumes:
        log.info("%s: resuming", step.name)
    elif epochs > 1:
        log.info(
            "%s: %d epochs from the start, as the learning rate's schedule depends on their number", step.name, epochs
        )
    with warnings.catch_warnings(), ExitStack() as bars:
        warnings.filterwarnings("ignore", module="lightning")  # advice on data loaders that does not apply
        logs = run.config.out / "logs" / step.name.replace(" ", "-")
        loggers = _loggers(run, logs)
        callbacks = [_ProgressBar(step.name, bars), ResumeCheckpoint(step, run.processes, settings.checkpoint_minutes)]
        if loggers:
            callbacks.append(LearningRateMonitor("step"))
        trainer = Trainer(
            accelerator=run.device.type,
            devices=[run.device.index] if run.device.index and run.processes.size == 1 else run.processes.devices,
            num_nodes=run.processes.nodes,
            strategy=run.processes.strategy(),
            plugins=[SafetensorsCheckpointIO(), run.processes.cluster_environment()],
            max_epochs=epochs,
            callbacks=callbacks,
            logger=loggers or False,
            profiler=_profiler(settings.profiler, logs),
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            inference_mode=False,  # occupancies are gradients, in validation too
            use_distributed_sampler=False,
            precision="32-true" if settings.precision == "auto" else settings.precision,
            **settings.model_dump(exclude={"precision", "workers", "checkpoint_minutes", "profiler"}),
        )
        try:
            trainer.fit(module.train(), datamodule=data, ckpt_path=step.checkpoint if resumes else None)
        except MisconfigurationException as error:  # such as a share of the batches that comes to none
            raise DsrError(f"trainer: {error}") from None
        except SystemExit:  # newer Lightning turns Ctrl-C into status 1
            if not trainer.interrupted:
                raise
    if trainer.interrupted:  # older Lightning swallows it, and half a training must not be cached
        raise KeyboardInterrupt


def _loggers(run: Run, folder: Path) -> list[Logger]:
    version = next(number for number in count() if not (folder / f"version_{number}").exists())
    loggers = []
    for name, node in run.config.logger.items():
        section = f"logger.{name}"
        place: dict[str, object] = {"save_dir": str(folder.parent), "name": folder.name}
        if target_of(section, node) in (CSVLogger, TensorBoardLogger):  # to the others, a version is a run's ID
            place["version"] = version
        loggers.append(build(section, node, **place))
    return loggers


def _profiler(name: str | None, folder: Path) -> Profiler | None:
    return _PROFILERS[name](dirpath=folder, filename="profile") if name else None


class _ProgressBar(Callback):
    def __init__(self, name: str, bars: ExitStack) -> None:
        self._name = name
        self._bars = bars

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        steps = trainer.estimated_stepping_batches - trainer.global_step
        self._advance = self._bars.enter_context(progress(self._name, steps))

    def on_before_optimizer_step(self, *_: object, **__: object) -> None:
        self._advance(1)
