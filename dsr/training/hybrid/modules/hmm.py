"""The Lightning module of the HMM layer alone: maximum likelihood by gradient descent."""

from collections.abc import Iterator

import torch
from torch import Tensor

from dsr.data.corpus import seeded
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.loader import EpochLoader
from dsr.training.core.module import TrainingModule
from dsr.training.hybrid.artifacts import LikelihoodMetrics
from dsr.training.hybrid.baum_welch import Batch, Examples

_FRAMES_PER_UPDATE = 4096


class HmmModule(TrainingModule[LikelihoodMetrics]):
    """The model is small, so several processes all take the same batches."""

    def __init__(self, layer: HmmLayer, examples: Examples, learning_rate: float, seed: int) -> None:
        super().__init__(LikelihoodMetrics)
        self.layer = layer
        self.examples = examples
        self.learning_rate = learning_rate
        self.seed = seed
        self._sums = torch.zeros(2, dtype=torch.float64)  # of this epoch's log likelihood and frames

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.layer.parameters(), self.learning_rate)

    def train_dataloader(self) -> EpochLoader[Batch]:
        buckets = self.examples.buckets(_FRAMES_PER_UPDATE)

        def draw(epoch: int, first: int) -> Iterator[Batch]:
            order = seeded("hmm", self.seed, epoch).permutation(len(buckets))
            return (self.examples.batch(buckets[index]) for index in order[first:])

        return EpochLoader(self, len(buckets), draw)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch._replace(values=batch.values.to(device))

    def on_train_epoch_start(self) -> None:
        self._sums.zero_()

    def training_step(self, batch: Batch) -> Tensor:
        with torch.autocast(self.device.type, enabled=False):  # sums of log scores need full precision
            loss = self.layer.loss(batch.values, batch.lengths, batch.graphs)
        frames = sum(batch.lengths)
        self._sums += self._sums.new_tensor([-float(loss.detach()) * frames, frames])
        self.log_step(loss=loss)
        return loss

    def on_train_epoch_end(self) -> None:
        log_likelihood, frames = self._sums.tolist()
        self.log_epoch(LikelihoodMetrics(log_likelihood / frames))

    def process_state(self) -> list[Tensor]:
        return [self._sums]

    def load_process_state(self, state: list[Tensor]) -> None:
        self._sums = state[0].cpu()
