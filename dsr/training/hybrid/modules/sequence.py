"""The Lightning module of sequence training: estimator, codec and tied-posterior HMMs in one graph of gradients."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from dsr.acoustic import TiedPosteriors
from dsr.acoustic.base import class_priors
from dsr.channel import Channel, Received
from dsr.channel.layer import learning_weights, packet_dropout
from dsr.console import log
from dsr.data.corpus import seeded
from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import in_bfloat16
from dsr.graph.graph import Graph
from dsr.integers import ceil_div
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.search.hmm_layer import HmmLayer
from dsr.search.sequence_loss import sequence_loss
from dsr.stage import CausalStage, StageStream
from dsr.training.core.distributed import SINGLE_PROCESS, ProcessGroup
from dsr.training.core.module import EpochMetrics, TrainingModule
from dsr.training.core.optim import make_optimizer, with_linear_schedule
from dsr.training.hybrid.bucketing import SpeechBatch
from dsr.training.hybrid.config import SequenceSettings
from dsr.training.hybrid.graph_compiler import GraphCompiler
from dsr.training.hybrid.spec_augment import SpecAugment

_HMM_RATE_FACTOR = 5.0  # their logits, and a codec's tables, must move further than a network's weights
_PRIOR_UPDATE = 0.02
_MAX_GRADIENT_NORM = 2.0
_TINY = 1e-20


@dataclass(frozen=True)
class SequenceTask:
    """What a sequence training is given, beside its layers and its data."""

    name: str
    settings: SequenceSettings
    compiler: GraphCompiler
    denominator: Graph | None
    dev_search: GraphSearch
    """For the development set's WER. It is given the transitions as they learn."""
    learning_rate: float
    trains_hmms: bool
    seed: int
    first_epoch: int
    """Counted over all sequence trainings, so that each epoch has masks and losses of its own."""
    processes: ProcessGroup = SINGLE_PROCESS


@dataclass(frozen=True)
class SequenceMetrics(EpochMetrics):
    """Losses for each frame: the training set's sequence loss, and then the development set's, with its WER."""

    training_loss: float
    sequence_loss: float
    cross_entropy: float
    dev_wer: float
    """In percent, at an acoustic scale and an insertion penalty that are not tuned yet."""


class _Losses(NamedTuple):
    """Sums over a batch."""

    total: Tensor
    sequence: Tensor
    cross_entropy: Tensor
    occupancy: Tensor  # (batch, frame): 1, or 0 in padding and in utterances that no path fits
    received: Tensor  # (batch, frame, class), the posteriors after the channel
    log_likelihoods: Tensor  # (batch, frame, state)

    def sums(self) -> Tensor:
        return torch.stack([self.sequence, self.cross_entropy, self.occupancy.sum()]).detach().cpu()


class SequenceModule(TrainingModule[SequenceMetrics]):
    """LF-MMI or maximum likelihood, with cross-entropy against the numerator's occupancies and a cost for bits."""

    class_of_state: Tensor

    def __init__(
        self, stages: Sequence[CausalStage], channel: Channel | None, layer: HmmLayer, task: SequenceTask
    ) -> None:
        """`stages` lead from static features to posteriors, and end with the estimator."""
        super().__init__(SequenceMetrics)
        self.task = task
        self.settings = task.settings
        self._channels = [channel] if channel else []  # no submodule, since DDP cannot broadcast its 16-bit tables
        self._stride = prod(stage.stride for stage in stages)
        self.spec_augment = SpecAugment(self.settings.frequency_masks, self.settings.time_masks)
        *feature_stages, self.estimator = stages
        self.before_masks = nn.ModuleList(stage for stage in feature_stages if stage.stride == 1)
        self.after_masks = nn.ModuleList(stage for stage in feature_stages if stage.stride > 1)
        self.layer = layer.requires_grad_(task.trains_hmms)
        self.codec_weights = nn.ParameterList()
        if channel and task.trains_hmms:  # a kept server's codec must not change
            names = learning_weights(channel.codec, len(self._tied.priors))
            self.codec_weights.extend(channel.codec.get_parameter(name) for name in names)
        self.register_buffer("class_of_state", torch.tensor(task.compiler.topology.state_classes), persistent=False)
        self._training_sums = torch.zeros(3, dtype=torch.float64)
        self._dev_sums = torch.zeros(3, dtype=torch.float64)
        self._dev_search = task.dev_search
        self._dev_results: list[AlignedWords] = []
        self._best_states: list[dict[str, Tensor]] = []

    def configure_optimizers(self) -> OptimizerLRScheduler:
        settings = self.settings
        rate = self.task.learning_rate
        optimizer = make_optimizer(settings.optimizer, self.estimator, rate, settings.weight_decay)
        if self.task.trains_hmms:
            parameters = [*self.layer.parameters(), *self.codec_weights]
            optimizer.add_param_group({"params": parameters, "lr": _HMM_RATE_FACTOR * rate, "weight_decay": 0.0})
        return with_linear_schedule(optimizer, self)

    def configure_gradient_clipping(self, *_: object, gradient_clip_val: float | None = None, **__: object) -> None:
        nn.utils.clip_grad_norm_(self.parameters(), gradient_clip_val or _MAX_GRADIENT_NORM)

    def on_train_epoch_start(self) -> None:
        seed = int(self._generator("masks", self.current_epoch).integers(2**63))
        torch.manual_seed(seed + self.task.processes.rank)
        self._training_sums.zero_()

    def training_step(self, batch: SpeechBatch, batch_index: int) -> Tensor:
        packet_losses = None
        if self.settings.mean_loss:
            packet_losses = self.settings.link.losses(self._generator(f"losses {batch_index}", self.current_epoch))
        losses = self._losses(batch, packet_losses)
        self._training_sums += losses.sums()
        with torch.autocast(self.device.type, enabled=False):
            class_counts = torch.einsum("bf,bfc->c", losses.occupancy, losses.received.detach())
        self._class_counts = self.task.processes.all_reduce(class_counts)
        loss = self.task.processes.mean_loss(losses.total, losses.occupancy.sum())
        self.log_step(loss=loss)
        return loss

    def on_train_batch_end(self, *_: object, **__: object) -> None:
        """The priors follow the network. With fixed ones, it would learn to call everything by the rarest classes."""
        if self.task.trains_hmms and self._class_counts.any():
            self._tied.priors.lerp_(class_priors(self._class_counts[None]), _PRIOR_UPDATE)

    def on_validation_epoch_start(self) -> None:
        self._dev_sums.zero_()
        self._dev_results = []
        self._dev_search = replace(self.task.dev_search, transitions=self.layer.transitions().cpu().numpy())

    def validation_step(self, batch: SpeechBatch) -> None:
        with torch.enable_grad():  # the occupancies are a gradient
            losses = self._losses(batch)
        self._dev_sums += losses.sums()
        search = self._dev_search
        for words, scores, frames in zip(batch.words, losses.log_likelihoods, self._lengths(batch), strict=True):
            (path,) = search.batch([search.decoding.acoustic_scale * scores[:frames].detach().float()])
            self._dev_results.append(AlignedWords.compare(words, search.transcript(path, frames).split()))

    def on_validation_epoch_end(self) -> None:
        training = torch.stack(self.task.processes.all_gather(self._training_sums)).sum(dim=0)
        training_losses = training[:2] / training[2]
        if not training_losses.isfinite().all():
            raise DsrError("end_to_end.learning_rate: training diverged; set a lower one")
        dev_losses = self._dev_sums[:2] / self._dev_sums[2].clamp(min=1)
        sequence, cross_entropy = dev_losses.tolist()
        metrics = SequenceMetrics(float(training_losses[0]), sequence, cross_entropy, error_rate(self._dev_results))
        if all(metrics.dev_wer <= earlier.dev_wer for earlier in self.curve):
            self._best_states = [deepcopy(part.state_dict()) for part in self._trained_parts]
        self.log_epoch(metrics)
        log.info(
            f"{self.task.name}, epoch {len(self.curve)}: sequence loss {metrics.training_loss:.4f}, "
            f"on the development set {metrics.sequence_loss:.4f} with cross-entropy {metrics.cross_entropy:.3f} "
            f"and {metrics.dev_wer:.2f}% WER"
        )

    def load_best_epoch(self) -> None:
        """Go back to the weights of the epoch with the lowest development WER; of several such, the last."""
        for part, state in zip(self._trained_parts, self._best_states, strict=False):
            part.load_state_dict(state)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["channels"] = [channel.state_dict() for channel in self._channels]
        checkpoint["best"] = self._best_states

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for channel, state in zip(self._channels, checkpoint["channels"], strict=True):
            channel.load_state_dict(state)
        self._best_states = checkpoint["best"]

    def process_state(self) -> list[Tensor]:
        return [self._training_sums]

    def load_process_state(self, state: list[Tensor]) -> None:
        self._training_sums = state[0].cpu()

    @property
    def _tied(self) -> TiedPosteriors:
        return cast(TiedPosteriors, self.layer.acoustic)

    @property
    def _trained_parts(self) -> list[nn.Module]:
        return [self.estimator, self.layer, *self._channels]

    def _lengths(self, batch: SpeechBatch) -> list[int]:
        return [ceil_div(frames, self._stride) for frames in batch.lengths]

    def _posteriors(self, static: Tensor) -> Tensor:
        """(batch, frame, feature) to (batch, frame / stride, class)."""
        with torch.autocast(self.device.type, enabled=False):
            features = StageStream(cast(list[CausalStage], self.before_masks)).push(static, last=True)
        if self.training:
            features = self.spec_augment(features)
        network = StageStream(cast(list[CausalStage], [*self.after_masks, self.estimator]))
        return network.push(features, last=True).float()

    def _through_channel(self, posteriors: Tensor, packet_losses: Iterator[bool] | None) -> tuple[Tensor, Tensor]:
        """What the server receives (batch, frame, class), and its log likelihoods (batch, frame, state)."""
        received = Received(posteriors)
        for channel in self._channels:  # a kept server's codec must not change in its running statistics either
            received = channel.train(self.training and self.task.trains_hmms)(posteriors)
        if self._channels and packet_losses:
            parts = [part for part in received if part is not None]
            dropped = packet_dropout(torch.cat(parts, dim=2), packet_losses, self._tied.priors.repeat(len(parts)))
            received = Received(*dropped.chunk(len(parts), dim=2))
        with in_bfloat16(self.device) if self.training else nullcontext():
            return received.values, self.layer.scores(received)

    def _losses(self, batch: SpeechBatch, packet_losses: Iterator[bool] | None = None) -> _Losses:
        settings = self.settings
        task = self.task
        posteriors = self._posteriors(batch.features)
        numerators = [task.compiler.graph(words) for words in batch.words]

        with torch.autocast(self.device.type, enabled=False):  # the codec and the search need all 32 bits
            received, log_likelihoods = self._through_channel(posteriors, packet_losses)
            sequence, state_occupancy = sequence_loss(
                self.layer,
                log_likelihoods,
                self._lengths(batch),
                numerators,
                task.denominator,
                settings.acoustic_scale,
                settings.denominator_beam,
            )
            occupancy = state_occupancy.sum(dim=2)
            targets = torch.zeros_like(posteriors).index_add_(2, self.class_of_state, state_occupancy)
            cross_entropy = -(targets * (posteriors + _TINY).log()).sum()

            total = cross_entropy
            if settings.criterion != "cross_entropy":
                total = sequence + settings.cross_entropy * cross_entropy
            for channel in self._channels:
                total = total + settings.rate_weight * (occupancy * channel.codec.expected_bits(posteriors)).sum()
        return _Losses(total, sequence, cross_entropy, occupancy, received, log_likelihoods)

    def _generator(self, purpose: str, epoch: int) -> np.random.Generator:
        return seeded(purpose, self.task.seed, self.task.first_epoch + epoch)
