"""Runs a Lightning module: quietly, with our progress bar, and resuming from a checkpoint that holds no pickle."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.io import CheckpointIO
from torch import Tensor

from dsr import storage
from dsr.console import log, progress
from dsr.training.core.run import Run

_RESUME_VERSION = 1


@dataclass(frozen=True)
class Batches:
    """A data loader for batches that are made in this process, anew for each epoch."""

    count: int
    make: Callable[[], Iterator[Any]]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        yield from self.make()


def fit(module: lightning.LightningModule, epochs: int, run: Run, name: str, key: str) -> None:
    """It writes a checkpoint under the stage's cache `key` after every epoch, and goes on from one that is there."""
    resume = run.cache.resume_file(key)
    if resumes := run.team.gathered(resume.exists())[0]:
        log.info("%s: resuming", name)
    with warnings.catch_warnings(), ExitStack() as bars:
        warnings.filterwarnings("ignore", module="lightning")  # advice on data loaders and loggers that do not apply
        trainer = lightning.Trainer(
            accelerator=run.device.type,
            **run.team.trainer_options(run.device),
            max_epochs=epochs,
            callbacks=[_Watcher(name, resume, bars)],
            plugins=[_SafeCheckpoints()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            inference_mode=False,
        )
        trainer.fit(module, ckpt_path=resume if resumes else None)
    if trainer.interrupted:  # older Lightning swallows Ctrl-C, and half a training must not be cached
        raise KeyboardInterrupt


class _Watcher(lightning.Callback):
    def __init__(self, name: str, resume: Path, bars: ExitStack) -> None:
        self.name, self.resume, self.bars = name, resume, bars

    def on_train_start(self, trainer: lightning.Trainer, *_: Any) -> None:
        steps = trainer.estimated_stepping_batches - trainer.global_step
        self.advance = self.bars.enter_context(progress(self.name, steps))

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.advance(1)

    def on_train_epoch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if not trainer.should_stop:
            trainer.save_checkpoint(self.resume, weights_only=False)


class _SafeCheckpoints(CheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        tree = _converted(checkpoint, Tensor, lambda tensor: tensor.detach().cpu().numpy())
        storage.save_file(Path(path), tree, "resume", _RESUME_VERSION)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return _converted(storage.load_file(Path(path), "resume", _RESUME_VERSION), np.ndarray, torch.tensor)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def _converted(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _converted(item, kind, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_converted(item, kind, convert) for item in value]
    return convert(value) if isinstance(value, kind) else value
