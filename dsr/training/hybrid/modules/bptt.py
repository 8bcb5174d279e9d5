"""The Lightning module of a recurrent estimator: back-propagation through time (BPTT), truncated to blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from dsr.integers import ceil_div
from dsr.stage import State
from dsr.training.hybrid.artifacts import UNALIGNED
from dsr.training.hybrid.modules.frame import FrameClassifier, OptimisationSettings


class BpttSettings(OptimisationSettings):
    block_frames: PositiveInt


class Blocks(NamedTuple):
    """The next block of each lane. A lane is a row of the batch, through which utterances run one after another."""

    features: Tensor  # (lane, frame, feature)
    labels: Tensor  # (lane, frame), late by the network's delay
    restart: Tensor  # (lane,) whether the hidden state starts afresh


class BpttModule(FrameClassifier[Blocks]):
    """The hidden state runs on from block to block of an utterance; the gradient does not."""

    settings_type = BpttSettings
    settings: BpttSettings
    hidden: State = ()

    @cached_property
    def batches_per_epoch(self) -> int:
        return int(self._block_counts.sum()) // self._lanes

    def draw(self, rng: np.random.Generator) -> Iterator[Blocks]:
        # All blocks in one row, which is cut into lanes: each block's utterance, and its position in it.
        order = rng.permutation(len(self.data.features.train))
        counts = self._block_counts[order]
        utterances = np.repeat(order, counts)
        positions = np.arange(len(utterances)) - np.repeat(counts.cumsum() - counts, counts)
        lane_starts = np.arange(self._lanes)[self.data.processes.shard] * self.batches_per_epoch
        for number in range(self.batches_per_epoch):
            blocks = lane_starts + number
            yield self._blocks(utterances[blocks], positions[blocks], is_first=number == 0)

    def classify(self, batch: Blocks) -> tuple[Tensor, Tensor]:
        initial = self.estimator.initial_state(batch.features[:, :1])
        hidden = []
        for fresh, carried in zip(initial, self.hidden or initial, strict=True):
            restart = batch.restart.view(-1, *[1] * (fresh.dim() - 1))
            hidden.append(torch.where(restart, fresh, carried.detach().to(fresh.dtype)))
        logits, self.hidden = self.estimator.logits(batch.features, tuple(hidden))
        return logits.flatten(0, 1), batch.labels.flatten()

    def process_state(self) -> list[Tensor]:
        return [*super().process_state(), *self.hidden]

    def load_process_state(self, state: list[Tensor]) -> None:
        super().load_process_state(state[:1])
        self.hidden = tuple(state[1:])

    @cached_property
    def _block_counts(self) -> np.ndarray:
        """For each training utterance. Its last block is padded, so that every utterance starts a block."""
        lengths = self.data.features.train.lengths
        counts = np.zeros_like(lengths)
        for index in self.data.alignment.aligned("train"):
            counts[index] = ceil_div(lengths[index] + self.estimator.lookahead, self.settings.block_frames)
        return counts

    @cached_property
    def _lanes(self) -> int:
        wanted = self.settings.frames_per_update // self.settings.block_frames
        return int(np.clip(wanted, self.data.processes.size, self._block_counts.sum()))

    def _blocks(self, utterances: np.ndarray, positions: np.ndarray, is_first: bool) -> Blocks:
        features = self.data.features.train
        size = self.settings.block_frames
        starts = features.offsets[utterances, None]
        lengths = features.lengths[utterances, None]
        input_frames = size * positions[:, None] + np.arange(size)
        output_frames = input_frames - self.estimator.lookahead
        labels = self.labels[starts + output_frames.clip(0, lengths - 1)].astype(np.int64)
        inside = (output_frames >= 0) & (output_frames < lengths)
        return Blocks(
            features=torch.from_numpy(features.rows.take(starts + input_frames.clip(max=lengths - 1), axis=0)),
            labels=torch.from_numpy(np.where(inside, labels, UNALIGNED)),
            restart=torch.from_numpy((positions == 0) | is_first),
        )
