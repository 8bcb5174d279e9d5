"""The HMM stage: output densities and transitions, learned on what the channel delivers."""

from collections.abc import Callable, Iterator
from typing import Any

import lightning
import torch
from torch import Tensor

from dsr.data.corpus import seeded
from dsr.search.hmm_layer import HmmLayer
from dsr.training.core.baum_welch import Batch, Examples, Statistics, baum_welch
from dsr.training.core.run import Run
from dsr.training.core.trainer import Batches, fit
from dsr.training.steps.alignment import UNALIGNED

_UPDATE_FRAMES = 4096


def start_from_alignment(layer: HmmLayer, examples: Examples, transitions_of: Callable[[int], Tensor]) -> None:
    """One step of Viterbi training. `transitions_of` gives an utterance's aligned transitions, (frame,)."""
    statistics = Statistics(layer)
    for group in examples.groups():
        values, transitions = (torch.cat(list(map(part, group))) for part in (examples.values, transitions_of))
        statistics.add_aligned(values[transitions != UNALIGNED], transitions[transitions != UNALIGNED])
    statistics.maximise()


def train_hmms(run: Run, layer: HmmLayer, examples: Examples, key: str) -> list[float]:
    """Returns each pass's log likelihood a frame."""
    settings = run.config.hmm
    if settings.method == "baum_welch":
        return baum_welch(layer.to(run.device), examples, settings.passes, "HMMs")
    module = HmmModule(layer, examples, settings.learning_rate, run.config.seed)
    fit(module, settings.passes, run, "HMMs", key)
    return module.likelihoods


class HmmModule(lightning.LightningModule):
    """Maximum likelihood by gradient descent. The model is small, so several processes all take the same batches."""

    def __init__(self, layer: HmmLayer, examples: Examples, learning_rate: float, seed: int) -> None:
        super().__init__()
        self.layer, self.examples, self.learning_rate, self.seed = layer, examples, learning_rate, seed
        self.likelihoods: list[float] = []

    def train_dataloader(self) -> Batches:
        groups = self.examples.groups(_UPDATE_FRAMES)

        def shuffled() -> Iterator[Batch]:
            order = seeded("hmm", self.seed, self.current_epoch).permutation(len(groups))
            return (self.examples.batch(groups[index]) for index in order)

        return Batches(len(groups), shuffled)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return batch._replace(values=batch.values.to(device))

    def on_train_epoch_start(self) -> None:
        self.likelihoods.append(0.0)

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.layer.loss(batch.values, batch.lengths, batch.graphs)
        self.likelihoods[-1] -= float(loss.detach()) * sum(batch.lengths) / sum(self.examples.lengths.values())
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.layer.parameters(), self.learning_rate)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["likelihoods"] = self.likelihoods

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.likelihoods = checkpoint["likelihoods"]
