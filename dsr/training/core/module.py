"""The base class of Lightning modules that keep a training curve."""

from dataclasses import asdict, dataclass
from typing import Generic, TypeVar

import lightning
from torch import Tensor


@dataclass(frozen=True)
class EpochMetrics:
    """One point of a training curve. A subclass's fields are its keys in results.json and in the logs."""


Metrics = TypeVar("Metrics", bound=EpochMetrics)


class TrainingModule(lightning.LightningModule, Generic[Metrics]):
    """A module whose `curve` is part of its state dict, so that checkpoints and the cache hold it."""

    def __init__(self, metrics_type: type[Metrics]) -> None:
        super().__init__()
        self.metrics_type = metrics_type
        self.curve: list[Metrics] = []

    def log_epoch(self, metrics: Metrics) -> None:
        """Add a point to the curve, and send it to the loggers."""
        self.curve.append(metrics)
        self.log_dict({name: float(value) for name, value in asdict(metrics).items()})

    def log_step(self, **values: Tensor) -> None:
        """Call `self.log`, but only in the steps that the loggers write, since it slows a small network down."""
        if (self.global_step + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            self.log_dict({f"step/{name}": value.detach() for name, value in values.items()}, batch_size=1)

    def get_extra_state(self) -> list[dict[str, float]]:
        return [asdict(metrics) for metrics in self.curve]

    def set_extra_state(self, state: list[dict[str, float]]) -> None:
        self.curve = [self.metrics_type(**row) for row in state]

    def process_state(self) -> list[Tensor]:
        """What this process carries from batch to batch, such as running sums. Checkpoints keep each process's."""
        return []

    def load_process_state(self, state: list[Tensor]) -> None:
        """Called before the first batch of a training that is resumed within an epoch."""
