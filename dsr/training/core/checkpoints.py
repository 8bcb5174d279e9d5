"""Checkpoints that a training resumes from: after each epoch, every few minutes and on SIGTERM. They hold no pickle."""

import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import CheckpointIO
from torch import Tensor

from dsr import storage
from dsr.console import Terminated
from dsr.training.core.cache import Step
from dsr.training.core.distributed import ProcessGroup
from dsr.training.core.module import TrainingModule

_VERSION = 2


class ResumeCheckpoint(Checkpoint):
    """Saves all that the next batch depends on, so that a resumed training ends with the same weights."""

    def __init__(self, step: Step, processes: ProcessGroup, minutes: float) -> None:
        self._step = step
        self._processes = processes
        self._seconds = 60 * minutes
        self._last_saved = time.monotonic()
        self._terminating = False
        self._within_epoch = False
        self._to_restore: dict[str, list[Tensor]] | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        # Lightning's handler would end with status 0 and no checkpoint. It puts the earlier one back after the fit.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._note_sigterm)

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: object, index: int) -> None:
        if self._to_restore:
            _load_process_state(module, self._to_restore)
            self._to_restore = None
        # Gradients are not saved, and Lightning cannot resume at an epoch's first or last batch.
        if index % trainer.accumulate_grad_batches or index == 0 or trainer.is_last_batch:
            return
        due = time.monotonic() - self._last_saved >= self._seconds or self._terminating
        if self._on_any_rank(due, module.device):
            self._save(trainer, within_epoch=True)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.should_stop:
            self._save(trainer, within_epoch=False)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._stop_if_asked()

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        state = _process_state(module, self._within_epoch)
        checkpoint["processes"] = self._processes.all_gather(to_arrays(state))
        batches = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
        for counts in (batches["total"], batches["current"]):
            counts["ready"] = counts["completed"]  # the batch that is about to start will be fetched again

    def on_load_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        if len(checkpoint["processes"]) == self._processes.size:
            self._to_restore = checkpoint["processes"][self._processes.rank]
            if "module" not in self._to_restore:  # between epochs; the module may yet seed the next one
                _load_process_state(module, self._to_restore)
                self._to_restore = None

    def _note_sigterm(self, *_: object) -> None:
        self._terminating = True

    def _on_any_rank(self, condition: bool, device: torch.device) -> bool:
        if self._processes.size == 1:
            return condition
        return bool(self._processes.all_reduce(torch.tensor(int(condition), device=device)))

    def _save(self, trainer: Trainer, within_epoch: bool) -> None:
        self._within_epoch = within_epoch
        trainer.save_checkpoint(self._step.checkpoint, weights_only=False)
        self._last_saved = time.monotonic()
        self._stop_if_asked()

    def _stop_if_asked(self) -> None:
        if any(self._processes.all_gather(self._terminating)):
            raise Terminated(f"{self._step.name}: stopped by SIGTERM; the same command resumes from its checkpoint")


def _process_state(module: LightningModule, within_epoch: bool) -> dict[str, list[Tensor]]:
    state = {"generators": [torch.get_rng_state()]}
    if module.device.type == "cuda":
        state["generators"].append(torch.cuda.get_rng_state(module.device))
    if within_epoch:
        state["module"] = module.process_state() if isinstance(module, TrainingModule) else []
    return state


def _load_process_state(module: LightningModule, state: dict[str, list[Tensor]]) -> None:
    on_cpu, *on_gpu = state["generators"]
    torch.set_rng_state(on_cpu)
    if on_gpu and module.device.type == "cuda":
        torch.cuda.set_rng_state(on_gpu[0], module.device)
    if "module" in state and isinstance(module, TrainingModule):
        module.load_process_state([tensor.to(module.device) for tensor in state["module"]])


class SafetensorsCheckpointIO(CheckpointIO):
    """Stores Lightning's checkpoints as JSON and safetensors."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None) -> None:
        storage.save_file(Path(path), to_arrays(checkpoint), "resume", _VERSION)

    def load_checkpoint(self, path: str | Path, *_: object, **__: object) -> dict[str, Any]:
        return to_tensors(storage.load_file(Path(path), "resume", _VERSION))

    def remove_checkpoint(self, path: str | Path) -> None:
        Path(path).unlink(missing_ok=True)


def to_arrays(state: dict[str, Any]) -> dict[str, Any]:
    """A state dict with arrays for its tensors, at any depth."""
    return _converted(state, Tensor, _to_array)


def to_tensors(state: dict[str, Any]) -> dict[str, Any]:
    return _converted(state, np.ndarray, torch.tensor)


def _to_array(tensor: Tensor) -> np.ndarray:
    if tensor.dtype == torch.bfloat16:  # numpy lacks it
        tensor = tensor.float()
    return tensor.detach().cpu().numpy()


def _converted(value: Any, kind: type, convert: Callable[[Any], object]) -> Any:
    if isinstance(value, dict):
        return {key: _converted(item, kind, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_converted(item, kind, convert) for item in value]
    return convert(value) if isinstance(value, kind) else value
