"""Trains estimator, channel and tied-posterior layer together, through the HMM layer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import lightning
import numpy as np
import torch
from torch import Tensor, nn

from dsr.acoustic import TiedPosteriors
from dsr.acoustic.base import class_priors
from dsr.channel import Codec
from dsr.channel.packet_dropout import packet_dropout
from dsr.console import log
from dsr.data.corpus import seeded
from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.denominator import phone_lm_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import Graph
from dsr.recognizer.client.torch_client import TorchClient
from dsr.search.sequence_loss import sequence_loss
from dsr.stage import CausalStage, Stage, StageStream
from dsr.storage import Tree
from dsr.training.components import Components
from dsr.training.core.batches import Speech, batch_of, fresh_batches, masked
from dsr.training.core.cache import FeatureArchive
from dsr.training.core.graph_compiler import GraphCompiler
from dsr.training.core.optim import optimiser, set_rate
from dsr.training.core.run import Run
from dsr.training.core.trainer import Batches, fit
from dsr.training.steps.alignment import layer_from_tree, layer_to_tree
from dsr.training.steps.build_server import Hmms

_SMALL_GRAMMAR_ARCS = 1000
_HMM_RATE_FACTOR = 5.0  # their parameters are logits, which must move further than a network's weights
_PRIOR_UPDATE = 0.02
_MAX_GRADIENT_NORM = 2.0
_CHANNEL_ONLY = {"channel_epochs", "channel_learning_rate", "rate_weight", "mean_loss", "conditional_loss"}


def train_jointly(
    run: Run, plan: Components, client: TorchClient, hmms: Hmms, static: FeatureArchive, on_channel: bool
) -> tuple[TorchClient, Hmms]:
    name, settings = "end to end on the channel" if on_channel else "end to end", run.config.end_to_end
    inputs = [
        [stage.to_tree() for stage in (*client.stages, *[client.codec] * on_channel)],
        settings.model_dump(exclude=set() if on_channel else _CHANNEL_ONLY),
        *(hmms.key, static.key, plan.grammar.to_tree(), run.engine.name, run.config.seed),
    ]

    def train() -> Tree:
        module = SequenceModule(name, run, plan, client, hmms, static, on_channel)
        fit(module.train(), module.epochs, run, name, run.cache.key(name, inputs))
        return layer_to_tree(module.layer, []) | {"estimator": module.estimator.to_tree(), "curve": module.curve}

    key, tree = run.cache.tree(name, inputs, train, together=True)
    run.curves["on the channel" if on_channel else name] = tree["curve"]
    stages = [*client.stages[:-1], Stage.from_tree(tree["estimator"])]
    return replace(client, stages=stages), Hmms(key, tree, hmms.spelling)


def denominator_graph(transcripts: list[tuple[str, ...]], grammar: Grammar, spelling: GraphCompiler) -> Graph:
    """The decoding graph itself, if it is small and holds the transcripts' words."""
    lexicon, topology = spelling.lexicon, spelling.topology
    spoken = {lexicon.find(word) for words in transcripts for word in words}
    if len(grammar.word) <= _SMALL_GRAMMAR_ARCS and spoken <= set(map(lexicon.find, grammar.words)):
        return decoding_graph(grammar, lexicon, topology)
    return phone_lm_graph(transcripts, lexicon, topology)


class SequenceModule(lightning.LightningModule):
    """A sequence loss, cross-entropy against the transcripts' own soft alignment, and on the channel its bits."""

    class_of_state: Tensor
    channel: Codec | None

    def __init__(
        self,
        name: str,
        run: Run,
        plan: Components,
        client: TorchClient,
        hmms: Hmms,
        static: FeatureArchive,
        on_channel: bool,
    ) -> None:
        super().__init__()
        self.name, self.run, self.static, self.spelling = name, run, static, hmms.spelling
        self.settings = settings = run.config.end_to_end
        self.epochs = settings.channel_epochs if on_channel else settings.epochs
        self.first_draw = settings.epochs if on_channel else 0
        self.rate = settings.channel_learning_rate if on_channel else settings.learning_rate
        self.updates = max(1, len(run.fresh_utterances(0)) // settings.utterances_per_update)
        self.client, self.stride, self.keeps_hmms = client, plan.stride, bool(plan.server)

        *stages, self.estimator = (Stage.from_tree(stage.to_tree()) for stage in client.stages)
        self.dynamics = nn.ModuleList(stage for stage in stages if stage.stride == 1)
        self.stack = nn.ModuleList(stage for stage in stages if stage.stride > 1)
        # It learns nothing, and is kept out of the submodules because DDP cannot broadcast its 16-bit tables.
        vars(self)["channel"] = Stage.from_tree(client.codec.to_tree()).to(run.device) if on_channel else None
        self.layer = layer_from_tree(hmms.tree, run.engine)
        self.register_buffer("class_of_state", torch.tensor(hmms.spelling.topology.state_classes), persistent=False)
        self.layer.requires_grad_(not self.keeps_hmms)
        self.denominator = None
        if settings.criterion == "mmi":
            self.denominator = denominator_graph([u.words for u in run.corpus.train], plan.grammar, hmms.spelling)
        self.curve: list[Tree] = []

    def train_dataloader(self) -> Batches:
        def draw() -> Iterator[Speech]:
            number = self.first_draw + self.current_epoch
            rng = seeded("batches", self.run.config.seed, number)
            utterances = self.run.fresh_utterances(number)[self.run.team.own]
            return fresh_batches(self.client.frontend, utterances, self.updates, rng)

        return Batches(self.updates, draw)

    def val_dataloader(self) -> Batches:
        frames, dev = self.static.dev, self.run.corpus.dev
        groups = np.array_split(np.argsort(frames.lengths), -(-len(dev) // self.settings.utterances_per_update))
        return Batches(len(groups), lambda: (batch_of([(frames[n], dev[n].words) for n in part]) for part in groups))

    def transfer_batch_to_device(self, batch: Speech, device: torch.device, dataloader_idx: int) -> Speech:
        return batch._replace(features=batch.features.to(device))

    def on_train_epoch_start(self) -> None:
        number = self.first_draw + self.current_epoch
        torch.manual_seed(int(seeded("masks", self.run.config.seed, number).integers(2**63)) + self.run.team.rank)
        self._losses = self.settings.link.losses(seeded("losses", self.run.config.seed, number))
        self._totals = {split: torch.zeros(3, dtype=torch.float64) for split in (True, False)}

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        set_rate(self.trainer.optimizers[0], (self.global_step + 0.5) / (self.epochs * self.updates))

    def training_step(self, batch: Speech) -> Tensor:
        return self._loss(batch)

    def validation_step(self, batch: Speech) -> None:
        with torch.enable_grad():  # the occupancies are a gradient
            self._loss(batch)

    def _loss(self, batch: Speech) -> Tensor:
        settings = self.settings
        features = StageStream(cast(list[CausalStage], self.dynamics)).push(batch.features, last=True)
        if self.training:
            features = masked(features, settings.masked_bands, settings.masked_frames)
        posteriors = StageStream([*self.stack, self.estimator]).push(features, last=True)
        received = self.channel(posteriors) if self.channel else posteriors
        if self.channel and self.training and settings.mean_loss:
            received = packet_dropout(received, self._losses, cast(TiedPosteriors, self.layer.acoustic).priors.clone())

        lengths, graphs = [-(-n // self.stride) for n in batch.lengths], list(map(self.spelling.graph, batch.words))
        sequence, occupancy = sequence_loss(
            self.layer, received, lengths, graphs, self.denominator, settings.acoustic_scale
        )
        counted = occupancy.sum(dim=2)
        targets = torch.zeros_like(posteriors).index_add_(2, self.class_of_state, occupancy)
        cross_entropy = -(targets * (posteriors + 1e-20).log()).sum()
        self._totals[self.training] += torch.stack([sequence, cross_entropy, counted.sum()]).detach().cpu()

        loss = (
            cross_entropy
            if settings.criterion == "cross_entropy"
            else sequence + settings.cross_entropy * cross_entropy
        )
        if self.channel and settings.rate_weight:
            loss = loss + settings.rate_weight * (counted * self.channel.expected_bits(posteriors)).sum()
        if not self.training:
            return loss
        self._heard = self.run.team.total(torch.einsum("bf,bfc->c", counted, received.detach()))
        return self.run.team.mean_loss(loss, counted.sum())

    def on_before_optimizer_step(self, *_: Any) -> None:
        nn.utils.clip_grad_norm_(self.parameters(), _MAX_GRADIENT_NORM)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        """The priors follow the network. With fixed ones, it would learn to call everything by the rarest classes."""
        if not self.keeps_hmms and self._heard.any():
            cast(TiedPosteriors, self.layer.acoustic).priors.lerp_(class_priors(self._heard[None]), _PRIOR_UPDATE)

    def on_validation_epoch_end(self) -> None:
        self._totals[True] = torch.stack(self.run.team.gathered(self._totals[True])).sum(dim=0)
        training, dev = ((totals[:2] / totals[2].clamp(min=1)).tolist() for totals in self._totals.values())
        if not np.isfinite(training).all() or not self._totals[True][2]:
            raise DsrError("end_to_end.learning_rate: training diverged; set a lower one")
        self.curve.append({"training_loss": training[0], "sequence_loss": dev[0], "cross_entropy": dev[1]})
        log.info(
            "%s, epoch %d: sequence loss %.4f, on the development set %.4f with cross-entropy %.3f",
            *(self.name, len(self.curve), training[0], *dev),
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = optimiser(self.settings.optimizer, self.estimator, self.rate, self.settings.weight_decay)
        if not self.keeps_hmms:
            peak = _HMM_RATE_FACTOR * self.rate
            optimizer.add_param_group({"params": list(self.layer.parameters()), "peak": peak, "weight_decay": 0.0})
        return optimizer

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["curve"] = self.curve

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.curve = checkpoint["curve"]
