"""The Lightning module of a recurrent estimator: back-propagation through time, truncated to blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor

from dsr.stage import State
from dsr.training.modules.frame import FrameClassifier, Schedule
from dsr.training.steps.alignment import UNALIGNED


class BpttSchedule(Schedule):
    block_frames: PositiveInt


class Blocks(NamedTuple):
    """The next block of each of several parallel streams of utterances."""

    features: Tensor  # (stream, frame, feature)
    labels: Tensor  # (stream, frame), late by the network's delay
    restart: Tensor  # (stream,) whether the state starts afresh


class BpttModule(FrameClassifier):
    """The state runs on from block to block of an utterance; the gradient does not."""

    schedule_type = BpttSchedule
    schedule: BpttSchedule
    state: State = ()

    @cached_property
    def _block_counts(self) -> np.ndarray:
        """For each training utterance. Its last block is padded, so that every utterance starts a block."""
        lengths, aligned = self.lesson.features.train.lengths, self.lesson.alignment.aligned("train")
        counts = np.zeros_like(lengths)
        counts[aligned] = -(-(lengths[aligned] + self.estimator.lookahead) // self.schedule.block_frames)
        return counts

    @cached_property
    def _streams(self) -> int:
        wanted = self.schedule.frames_per_update // self.schedule.block_frames
        return int(np.clip(wanted, self.lesson.team.size, self._block_counts.sum()))

    @cached_property
    def updates(self) -> int:
        return int(self._block_counts.sum()) // self._streams

    def draw(self, rng: np.random.Generator) -> Iterator[Blocks]:
        features, size = self.lesson.features.train, self.schedule.block_frames
        order = rng.permutation(len(features))
        counts = self._block_counts[order]
        utterances = np.repeat(order, counts)
        numbers = np.arange(len(utterances)) - np.repeat(counts.cumsum() - counts, counts)
        for update in range(self.updates):
            chosen = np.arange(self._streams)[self.lesson.team.own] * self.updates + update
            start, length = features.offsets[utterances[chosen], None], features.lengths[utterances[chosen], None]
            heard = size * numbers[chosen, None] + np.arange(size)
            decided = heard - self.estimator.lookahead
            labels = self.labels[start + decided.clip(0, length - 1)].astype(np.int64)
            yield Blocks(
                features=torch.from_numpy(features.rows.take(start + heard.clip(max=length - 1), axis=0)),
                labels=torch.from_numpy(np.where((decided >= 0) & (decided < length), labels, UNALIGNED)),
                restart=torch.from_numpy((numbers[chosen] == 0) | (update == 0)),
            )

    def classify(self, batch: Blocks) -> tuple[Tensor, Tensor]:
        fresh = self.estimator.initial_state(batch.features[:, :1])
        state = tuple(
            torch.where(batch.restart.view(-1, *[1] * (new.dim() - 1)), new, old.detach())
            for new, old in zip(fresh, self.state or fresh, strict=True)
        )
        logits, self.state = self.estimator.logits(batch.features, state)
        return logits.flatten(0, 1), batch.labels.flatten()
