"""Frame-wise training of an estimator: cross-entropy, stopped early on the development set's frame error."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader

from dsr.console import log
from dsr.data.corpus import seeded
from dsr.errors import DsrError
from dsr.estimator import Estimator
from dsr.options import Settings
from dsr.scoring.frame_error import FrameErrors
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.core.loader import EpochLoader, data_loader
from dsr.training.core.module import EpochMetrics, TrainingModule
from dsr.training.core.optim import OptimizerName, make_optimizer, with_linear_schedule
from dsr.training.core.ragged import FeatureArchive
from dsr.training.hybrid.artifacts import UNALIGNED, Alignment

Batch = TypeVar("Batch")


class OptimisationSettings(Settings):
    """The `estimator.training` section. A `learning_rate` of None picks one that suits the optimiser."""

    optimizer: OptimizerName
    learning_rate: PositiveFloat | None
    weight_decay: NonNegativeFloat
    epochs: PositiveInt
    patience: PositiveInt
    frames_per_update: PositiveInt


@dataclass(frozen=True)
class TrainingData:
    """The features and targets of one round of training. Its name is part of the seed."""

    name: str
    features: FeatureArchive
    alignment: Alignment
    seed: int
    processes: ProcessGroup = SINGLE_PROCESS


@dataclass(frozen=True)
class FrameMetrics(EpochMetrics):
    """The first two are the training set's, and the others the development set's. Rates are in percent."""

    loss: float
    training_frame_error: float
    frame_error: float
    phoneme_frame_error: float
    phoneme_error: float
    phonemes: float
    substitutions: float
    deletions: float
    insertions: float


class FrameClassifier(TrainingModule[FrameMetrics], ABC, Generic[Batch]):
    """Subclasses say how frames are drawn and put through the network. It ends with its best epoch's weights."""

    settings_type: ClassVar[type[OptimisationSettings]] = OptimisationSettings

    def __init__(self, estimator: Estimator, settings: OptimisationSettings, data: TrainingData) -> None:
        super().__init__(FrameMetrics)
        self.estimator = estimator
        self.settings = settings
        self.data = data
        self.labels = data.alignment.classes("train")
        self.best_weights: dict[str, Tensor] = {}
        self._sums = torch.zeros(3, dtype=torch.float64)  # of this epoch's loss, errors and frames

    @property
    @abstractmethod
    def batches_per_epoch(self) -> int: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Iterator[Batch]:
        """This process's share of each of one epoch's batches."""

    @abstractmethod
    def classify(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Logits (frame, class), and labels (frame,) that are `UNALIGNED` for frames that do not count."""

    def configure_optimizers(self) -> OptimizerLRScheduler:
        settings = self.settings
        fused = self.trainer.precision == "32-true"
        optimizer = make_optimizer(
            settings.optimizer, self.estimator, settings.learning_rate, settings.weight_decay, fused
        )
        return with_linear_schedule(optimizer, self)

    def configure_callbacks(self) -> EarlyStopping:
        return EarlyStopping("frame_error", patience=self.settings.patience, check_on_train_epoch_end=False)

    def train_dataloader(self) -> EpochLoader[Batch]:
        """A batch is one look-up in the feature archive, which takes less time than getting it from a worker."""

        def draw(epoch: int, first: int) -> Iterator[Batch]:
            return islice(self.draw(self._generator("order", epoch)), first, None)

        return EpochLoader(self, self.batches_per_epoch, draw)

    def val_dataloader(self) -> DataLoader[tuple[Tensor, np.ndarray]]:
        features = self.data.features.dev
        labels = np.split(self.data.alignment.classes("dev"), features.offsets[1:-1])
        return data_loader(lambda index: (features[index], labels[index]), self.data.alignment.aligned("dev"))

    def on_train_start(self) -> None:
        self._sums = self._sums.to(self.device)

    def on_train_epoch_start(self) -> None:
        seed = int(self._generator("dropout", self.current_epoch).integers(2**63))
        torch.manual_seed(seed + self.data.processes.rank)
        self._sums.zero_()

    def training_step(self, batch: Batch) -> Tensor:
        logits, labels = self.classify(batch)
        summed_loss = cross_entropy(logits, labels, ignore_index=UNALIGNED, reduction="sum")
        counted = labels != UNALIGNED
        frames = counted.sum()
        errors = (counted & (logits.argmax(dim=1) != labels)).sum()
        self._sums += torch.stack([summed_loss.detach(), errors, frames])
        loss = self.data.processes.mean_loss(summed_loss, frames)
        self.log_step(loss=loss)
        return loss

    def on_validation_epoch_start(self) -> None:
        self._dev_errors = FrameErrors(self.data.alignment.topology.class_units)

    def validation_step(self, batch: tuple[Tensor, np.ndarray]) -> None:
        features, labels = batch
        posteriors = self.estimator(features[None])[0]
        self._dev_errors.add(posteriors.float().cpu().numpy(), labels)

    def on_validation_epoch_end(self) -> None:
        sums = self.data.processes.all_reduce(self._sums)
        loss, error_share = (sums[:2] / sums[2]).tolist()
        if not np.isfinite(loss):
            raise DsrError("estimator.training.learning_rate: training diverged; set a lower one")
        metrics = FrameMetrics(loss, 100 * error_share, **self._dev_errors.summary())
        if all(metrics.frame_error < earlier.frame_error for earlier in self.curve):
            self.best_weights = {name: value.cpu().clone() for name, value in self.estimator.state_dict().items()}
        self.log_epoch(metrics)
        log.info(
            f"{self.data.name}, epoch {len(self.curve)}: loss {loss:.3f}, frame error {metrics.frame_error:.1f}%, "
            f"phoneme error {metrics.phoneme_error:.1f}% and {metrics.insertions} insertions"
        )

    def on_fit_end(self) -> None:
        self.estimator.load_state_dict(self.best_weights)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["best_weights"] = self.best_weights

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best_weights = checkpoint["best_weights"]

    def process_state(self) -> list[Tensor]:
        return [self._sums]

    def load_process_state(self, state: list[Tensor]) -> None:
        self._sums = state[0]

    def _generator(self, purpose: str, epoch: int) -> np.random.Generator:
        return seeded(purpose, self.data.seed, self.data.name, epoch)
