"""The Lightning data module of sequence training."""

from collections.abc import Iterator

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from dsr.data.corpus import seeded
from dsr.frontend import Frontend
from dsr.integers import ceil_div
from dsr.training.core.loader import EpochLoader, data_loader
from dsr.training.core.ragged import Ragged
from dsr.training.hybrid.bucketing import Example, OnTheFlyBatches, SpeechBatch, buckets_of_count, collate
from dsr.training.hybrid.run import HybridRun


class SequenceData(LightningDataModule):
    """Whole utterances as static features: the training set, augmented anew in each epoch, and the development set.

    Args:
        run: It has the corpus, the augmentation and the batches' size.
        frontend: From samples to static features.
        dev_features: Those of the development set.
        first_epoch: Counted over all sequence trainings, so that each epoch has speech of its own.
        share: Of the training set, in each epoch.
    """

    def __init__(
        self, run: HybridRun, frontend: Frontend, dev_features: Ragged, first_epoch: int, share: float
    ) -> None:
        super().__init__()
        self._run = run
        self._frontend = frontend
        self._dev_features = dev_features
        self._first_epoch = first_epoch
        self._share = share
        self._settings = run.config.sequence_training

    def train_dataloader(self) -> EpochLoader[SpeechBatch]:
        run = self._run
        size = self._settings.utterances_per_update
        wanted = max(size, round(self._share * len(run.augmented_utterances(0))))

        def draw(epoch: int, first: int) -> Iterator[SpeechBatch]:
            epoch += self._first_epoch
            utterances = run.augmented_utterances(epoch)[:wanted][run.processes.shard]
            batches = OnTheFlyBatches(self._frontend, utterances, wanted // size, self._settings.tempos)
            return batches.draw(seeded("batches", run.config.seed, epoch), first, run.config.trainer.workers)

        return EpochLoader(self, wanted // size, draw)

    def val_dataloader(self) -> DataLoader[SpeechBatch]:
        features = self._dev_features
        dev = self._run.corpus.dev
        buckets = buckets_of_count(features.lengths, ceil_div(len(dev), self._settings.utterances_per_update))

        def batch(number: int) -> SpeechBatch:
            return collate([Example(features[index], dev[index].words) for index in buckets[number]])

        return data_loader(batch, range(len(buckets)))

    def transfer_batch_to_device(self, batch: SpeechBatch, device: torch.device, dataloader_idx: int) -> SpeechBatch:
        return batch._replace(features=batch.features.to(device))
