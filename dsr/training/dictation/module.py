"""The Lightning module that trains encoder, quantiser and feature decoder together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch.optim.lr_scheduler import LambdaLR

from dsr.data.corpus import seeded
from dsr.estimator.cpu_kernels import in_bfloat16
from dsr.training.core.loader import EpochLoader, data_loader
from dsr.training.core.module import EpochMetrics, TrainingModule
from dsr.training.core.optim import Muon
from dsr.training.dictation.autoencoder import Autoencoder
from dsr.training.dictation.batches import Batch, Batches, BatchMaker
from dsr.training.dictation.config import DictationConfig
from dsr.training.dictation.frozen_whisper import FrozenWhisper
from dsr.training.dictation.rate_control import RateControl
from dsr.training.dictation.teacher import centred_distance, distances, load_teacher

_WARM_UP_STEPS = 20
_NARROW = 32  # a thinner matrix is left to Adam
_VECTOR_RATE = 0.6  # these two are factors on the learning rate
_TABLE_RATE = 2.0
_LOG10_UNITS = 4  # Whisper's spectra are a quarter of the log10 power
_DEAD_ZONE = 0.2  # a latent within it surely rounds to zero
_MISSED_SPEECH = 1.3  # these two are the detector's cost of a miss, over that of a false alarm
_MISSED_WORD = 2.5
_PAUSE_FACTOR = 3.0  # on the cost of bits where there is no recording at all
_ONSET_FACTOR = 0.5  # the same in a short scene, where the encoder cannot yet tell a noise from a word


@dataclass(frozen=True)
class DictationMetrics(EpochMetrics):
    """On fixed development scenes, over all rate levels."""

    dev_loss: float
    """The distance in the teacher's hidden states; without a teacher, in the spectra."""
    dev_tokens: float
    """The distance in the teacher's tokens."""
    dev_spectrum_db: float
    dev_rate_ratio: float
    """The bits that speech took, over those that its levels allow."""


class Losses(NamedTuple):
    total: Tensor
    distortion: Tensor
    tokens: Tensor
    spectrum: Tensor
    rate_ratio: Tensor


class DictationModule(TrainingModule[DictationMetrics]):
    """One phase of training. The loss is distortion + multiplier x bits, with small terms for pauses."""

    def __init__(
        self,
        autoencoder: Autoencoder,
        rate_control: RateControl,
        train: BatchMaker,
        dev: BatchMaker,
        config: DictationConfig,
        phase: str,
    ) -> None:
        super().__init__(DictationMetrics)
        self.autoencoder = autoencoder
        self.rate_control = rate_control
        self._train = train
        self._dev = dev
        self._config = config
        self._phase_name = phase
        self._phase = config.phases[phase]
        self._validated: list[Tensor] = []

    def forward(self, batches: Batches) -> Losses:
        sentences = self._losses(batches.sentences, are_words=False)
        words = self._losses(batches.words, are_words=True)
        return sentences._replace(total=sentences.total + self._config.loss.words * words.total)

    def training_step(self, batches: Batches) -> Tensor:
        losses = self(batches)
        self.log_step(**losses._asdict())
        return losses.total

    def validation_step(self, batches: Batches) -> None:
        self._validated.append(torch.stack(self(batches)))

    def on_validation_epoch_end(self) -> None:
        _, distortion, tokens, spectrum, rate_ratio = torch.stack(self._validated).mean(dim=0).tolist()
        self._validated = []
        self.log_epoch(DictationMetrics(distortion, tokens, 10 * spectrum, rate_ratio))

    def train_dataloader(self) -> EpochLoader[Batches]:
        count = self._config.batches.per_epoch

        def draw(epoch: int, first: int) -> Iterator[Batches]:
            make = partial(self._training_batch, epoch)
            return iter(data_loader(make, range(first, count), self._config.trainer.workers))

        return EpochLoader(self, count, draw)

    def val_dataloader(self) -> Iterable[Batches]:
        numbers = range(self._config.batches.for_validation)
        return data_loader(lambda number: self._dev.draw(seeded("validation", number)), numbers)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        first, last = self._phase.learning_rate
        steps = self.trainer.estimated_stepping_batches
        groups = _parameter_groups(self.autoencoder, first)
        optimizer = Muon(groups, first, self._config.weight_decay)

        def factor(step: int) -> float:
            return min(1, (step + 1) / _WARM_UP_STEPS) * (1 + (last / first - 1) * step / steps)

        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}

    def _losses(self, batch: Batch, are_words: bool) -> Losses:
        weights = self._config.loss
        channel = self.autoencoder.quantiser.quantise(self.autoencoder.latents(batch.heard), batch.level)
        with in_bfloat16(self.device):
            rebuilt = self.autoencoder.decoder(channel.received, batch.level, batch.arrived)

        target = self.autoencoder.target(batch.clean)
        spectrum = _LOG10_UNITS * centred_distance(rebuilt.spectra - target)
        has_speech = batch.spoken.any(dim=1)
        if teacher := self._teacher():
            share = weights.tokens
            distortion, tokens = distances(teacher, rebuilt.spectra[has_speech], target[has_speech], share > 0)
            total = (1 - share) * distortion + share * tokens + weights.spectrum * spectrum
        else:
            total, distortion, tokens = spectrum, spectrum, torch.zeros_like(spectrum)

        if are_words:
            spent = self.rate_control.spending(channel.bits / weights.word_rate, batch.level, batch.speech)
        else:
            spent = self.rate_control.spending(channel.bits, batch.level, batch.spoken)
        dearness = torch.where(batch.spoken, 1.0, _ONSET_FACTOR if are_words else _PAUSE_FACTOR)
        # Only speech is drawn towards the rate. A pause may spend as little as it needs.
        prices = self.rate_control.prices(spent.level)[:, None] * dearness
        rate = torch.where(batch.speech, self.rate_control.multipliers(spent)[:, None], prices) * channel.smooth_bits
        unrest = (channel.scaled.abs() - _DEAD_ZONE).relu().sum(dim=2) * ~batch.speech * dearness
        missed = rebuilt.speech.new_tensor(_MISSED_WORD if are_words else _MISSED_SPEECH)
        activity = binary_cross_entropy_with_logits(
            rebuilt.speech, batch.speech.float(), reduction="none", pos_weight=missed
        )
        total = total + (rate + weights.pause * unrest + weights.activity * activity).mean() / has_speech.float().mean()

        if self.training and not are_words:
            self.rate_control.update(spent)
        return Losses(total, distortion, tokens, spectrum, (spent.ratio * spent.weight).sum() / spent.weight.sum())

    def _training_batch(self, epoch: int, number: int) -> Batches:
        # With `init` in the seed, a training that goes on from another hears new scenes.
        origin = (self._config.seed, self._config.init, self._phase_name, self.global_rank)
        return self._train.draw(seeded("scenes", *origin, epoch, number))

    def _teacher(self) -> FrozenWhisper | None:
        """It is no submodule, which keeps it out of the checkpoints and the optimiser."""
        names = self._phase.teachers
        if not names:
            return None
        return load_teacher(names[self.global_step % len(names)] if self.training else names[-1], self.device)


def _parameter_groups(network: nn.Module, learning_rate: float) -> list[dict[str, object]]:
    """Muon for the wide matrices, and Adam without decay for the rest."""
    matrices = []
    tables = []
    vectors = []
    for name, parameter in network.named_parameters():
        if name.endswith(("knots", "distance_bias")):
            tables.append(parameter)
        elif parameter.dim() > 1 and min(parameter.flatten(1).shape) > _NARROW:
            matrices.append(parameter)
        else:
            vectors.append(parameter)
    return [
        {"params": matrices, "orthogonal": True},
        {"params": vectors, "lr": _VECTOR_RATE * learning_rate, "weight_decay": 0.0},
        {"params": tables, "lr": _TABLE_RATE * learning_rate, "weight_decay": 0.0},
    ]
