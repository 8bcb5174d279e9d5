"""The Lightning module of the MLP: every update sees windows from all over the corpus."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.estimator.mlp import WindowEstimator
from dsr.training.hybrid.artifacts import UNALIGNED
from dsr.training.hybrid.modules.frame import FrameClassifier


class Windows(NamedTuple):
    features: Tensor  # (window, frame, feature)
    labels: Tensor  # (window,) of the middle frames


class MlpModule(FrameClassifier[Windows]):
    estimator: WindowEstimator

    @cached_property
    def batches_per_epoch(self) -> int:
        frames = int((self.labels != UNALIGNED).sum())
        return max(1, frames // self.settings.frames_per_update)

    def draw(self, rng: np.random.Generator) -> Iterator[Windows]:
        order = np.flatnonzero(self.labels != UNALIGNED)
        rng.shuffle(order)
        for frames in np.array_split(order, self.batches_per_epoch):
            yield self._windows_around(frames[self.data.processes.shard])

    def classify(self, batch: Windows) -> tuple[Tensor, Tensor]:
        """Classify a batch of windows. With several bands, each learns the labels by itself."""
        logits = self.estimator.classify(batch.features).flatten(0, -2)
        bands = len(logits) // max(1, len(batch.labels))
        return logits, batch.labels.repeat_interleave(bands)

    def _windows_around(self, frames: np.ndarray) -> Windows:
        """Past an utterance's ends, its first or last frame is repeated."""
        features = self.data.features.train
        reach = self.estimator.lookahead
        context = np.arange(-reach, reach + 1, self.estimator.spacing)
        utterances = np.searchsorted(features.offsets, frames, side="right")[:, None] - 1
        first = features.offsets[utterances]
        last = features.offsets[utterances + 1] - 1
        rows = np.clip(frames[:, None] + context, first, last)
        return Windows(torch.from_numpy(features.rows.take(rows, axis=0)), torch.from_numpy(self.labels[frames]).long())
