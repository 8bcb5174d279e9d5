"""Runs a Lightning module: quietly, with our progress bar, and resuming from a checkpoint that holds no pickle."""

import logging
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


def fit(module: lightning.LightningModule, epochs: int, device: torch.device, name: str, resume: Path) -> None:
    """`resume` is written after every epoch and removed at the end. If it is there, training goes on from it."""
    for logger in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    if resume.exists():
        log.info("%s: resuming", name)
    with warnings.catch_warnings(), ExitStack() as bars:
        warnings.filterwarnings("ignore", module="lightning")  # advice on data loaders and loggers that do not apply
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=[device.index] if device.index else 1,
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
        trainer.fit(module, ckpt_path=resume if resume.exists() else None)
    if trainer.interrupted:  # older Lightning swallows Ctrl-C, and half a training must not be cached
        raise KeyboardInterrupt
    resume.unlink(missing_ok=True)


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
