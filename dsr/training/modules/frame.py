"""Frame-wise training of an estimator: cross-entropy, stopped on the development set's frame error."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import lightning
import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import cross_entropy

from dsr.console import log
from dsr.data.corpus import seeded
from dsr.errors import DsrError
from dsr.estimator import Estimator
from dsr.options import Settings
from dsr.scoring.frame_error import FrameErrors
from dsr.storage import Tree
from dsr.training.core.cache import FeatureArchive
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.core.optim import OptimiserName, optimiser, set_rate
from dsr.training.core.trainer import Batches
from dsr.training.steps.alignment import UNALIGNED, Alignment


class Schedule(Settings):
    """A `learning_rate` of None picks one that suits the optimiser."""

    optimizer: OptimiserName
    learning_rate: PositiveFloat | None
    weight_decay: NonNegativeFloat
    epochs: PositiveInt
    patience: PositiveInt
    frames_per_update: PositiveInt


@dataclass(frozen=True)
class TrainingData:
    """The data of one round of training."""

    name: str
    features: FeatureArchive
    alignment: Alignment
    seed: int
    team: ProcessGroup = SINGLE_PROCESS


class FrameClassifier(lightning.LightningModule, ABC):
    """Subclasses say how frames are drawn and put through the network."""

    schedule_type: ClassVar[type[Schedule]] = Schedule

    def __init__(self, estimator: Estimator, schedule: Any, lesson: TrainingData) -> None:
        super().__init__()
        self.estimator, self.schedule, self.lesson = estimator, schedule, lesson
        self.labels = lesson.alignment.classes("train")
        self.curve: list[Tree] = []
        self.best_weights: dict[str, Tensor] = {}

    @property
    @abstractmethod
    def updates(self) -> int:
        """The batches of one epoch."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Iterator[Any]:
        """This process's share of each of one epoch's batches."""

    @abstractmethod
    def classify(self, batch: Any) -> tuple[Tensor, Tensor]:
        """Logits (frame, class), and labels (frame,) that are `UNALIGNED` for frames that do not count."""

    def train_dataloader(self) -> Batches:
        return Batches(self.updates, lambda: self.draw(self._generator("order")))

    def on_train_epoch_start(self) -> None:
        seed = int(self._generator("dropout").integers(2**63))  # a resumed run draws the same
        torch.manual_seed(seed + self.lesson.team.rank)
        self._totals = torch.zeros(3, dtype=torch.float64, device=self.device)  # loss, errors, frames

    def training_step(self, batch: Any) -> Tensor:
        logits, labels = self.classify(batch)
        loss = cross_entropy(logits, labels, ignore_index=UNALIGNED, reduction="sum")
        counted = labels != UNALIGNED
        self._totals += torch.stack([loss.detach(), (counted & (logits.argmax(dim=1) != labels)).sum(), counted.sum()])
        return self.lesson.team.mean_loss(loss, counted.sum())

    def val_dataloader(self) -> Batches:
        features, labels = self.lesson.features.dev, self.lesson.alignment.classes("dev")
        indices, by_utterance = self.lesson.alignment.aligned("dev"), np.split(labels, features.offsets[1:-1])
        return Batches(len(indices), lambda: ((features[index], by_utterance[index]) for index in indices))

    def on_validation_epoch_start(self) -> None:
        self._errors = FrameErrors(self.lesson.alignment.topology.class_units)

    def validation_step(self, batch: tuple[Tensor, np.ndarray]) -> None:
        self._errors.add(self.estimator(batch[0][None])[0].cpu().numpy(), batch[1])

    def on_validation_epoch_end(self) -> None:
        totals = self.lesson.team.total(self._totals)
        loss, error = (totals[:2] / totals[2]).tolist()
        if not np.isfinite(loss):
            raise DsrError("estimator.training.learning_rate: training diverged; set a lower one")
        figures = {"loss": loss, "training_frame_error": 100 * error, **self._errors.summary()}
        self.curve.append(figures)
        log.info(
            "%s, epoch %d: loss %.3f, frame error %.1f%%, phoneme error %.1f%% and %d insertions",
            *(self.lesson.name, len(self.curve), loss, figures["frame_error"]),
            *(figures["phoneme_error"], figures["insertions"]),
        )
        since_best = len(self.curve) - 1 - int(np.argmin([row["frame_error"] for row in self.curve]))
        if not since_best:
            self.best_weights = {name: value.cpu().clone() for name, value in self.estimator.state_dict().items()}
        self.trainer.should_stop = since_best >= self.schedule.patience

    def on_fit_end(self) -> None:
        self.estimator.load_state_dict(self.best_weights)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        schedule = self.schedule
        return optimiser(schedule.optimizer, self.estimator, schedule.learning_rate, schedule.weight_decay)

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        set_rate(self.trainer.optimizers[0], (self.global_step + 0.5) / (self.schedule.epochs * self.updates))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["curve"], checkpoint["best_weights"] = self.curve, self.best_weights

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.curve, self.best_weights = checkpoint["curve"], checkpoint["best_weights"]

    def _generator(self, purpose: str) -> np.random.Generator:
        return seeded(purpose, self.lesson.seed, self.lesson.name, self.current_epoch)
