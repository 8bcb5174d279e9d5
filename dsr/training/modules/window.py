"""The Lightning module of the MLP: every update sees windows from all over the corpus."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from dsr.estimator.mlp import WindowEstimator
from dsr.training.modules.frame import FrameClassifier
from dsr.training.steps.alignment import UNALIGNED


class MlpModule(FrameClassifier):
    estimator: WindowEstimator

    @cached_property
    def updates(self) -> int:
        return max(1, int((self.labels != UNALIGNED).sum()) // self.schedule.frames_per_update)

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        features, reach = self.lesson.features.train, self.estimator.lookahead
        around = np.arange(-reach, reach + 1, self.estimator.spacing)
        order = np.flatnonzero(self.labels != UNALIGNED)
        rng.shuffle(order)
        for frames in (batch[self.lesson.team.own] for batch in np.array_split(order, self.updates)):
            utterance = np.searchsorted(features.offsets, frames, side="right")[:, None]
            windows = np.clip(
                frames[:, None] + around, features.offsets[utterance - 1], features.offsets[utterance] - 1
            )
            yield torch.from_numpy(features.rows.take(windows, axis=0)), torch.from_numpy(self.labels[frames]).long()

    def classify(self, batch: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        """With several bands, each learns the labels by itself."""
        logits = self.estimator.classify(batch[0]).flatten(0, -2)
        return logits, batch[1].repeat_interleave(len(logits) // max(1, len(batch[1])))
