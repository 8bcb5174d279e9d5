"""Batches of whole utterances. Those of one batch have similar lengths, so that little padding is computed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.data.corpus import Utterance
from dsr.frontend import Frontend
from dsr.integers import ceil_div
from dsr.training.core.loader import data_loader

_BATCHES_IN_A_POOL = 48
_FRAME_MULTIPLE = 24  # a CPU compiles its kernels anew for each length of a batch


class Example(NamedTuple):
    features: Tensor  # (frame, feature)
    words: tuple[str, ...]


class SpeechBatch(NamedTuple):
    features: Tensor  # (batch, frame, feature), padded with each utterance's last frame, as the end of a stream is
    lengths: list[int]
    words: list[tuple[str, ...]]


def extract_features(frontend: Frontend, utterance: Utterance) -> Tensor:
    """Compute an utterance's static features, (frame, feature)."""
    samples = torch.from_numpy(utterance.read(frontend.sample_rate))
    return frontend(samples)


def at_tempo(features: Tensor, tempo: float) -> Tensor:
    """Features (frame, feature) with frames repeated, for a tempo under 1, or left out."""
    frames = torch.arange(round(len(features) / tempo), dtype=torch.float64)
    return features[(frames * tempo).long()]


def collate(examples: Sequence[Example]) -> SpeechBatch:
    """An utterance with no frames gets one of zeros."""
    utterances = [features if len(features) else features.new_zeros(1, features.shape[1]) for features, _ in examples]
    lengths = [len(features) for features in utterances]
    frames = torch.arange(_FRAME_MULTIPLE * ceil_div(max(lengths), _FRAME_MULTIPLE))
    padded = torch.stack([features[frames.clamp(max=len(features) - 1)] for features in utterances])
    return SpeechBatch(padded, lengths, [example.words for example in examples])


def buckets_of_count(lengths: Sequence[int] | np.ndarray, count: int) -> list[np.ndarray]:
    """The indices of `count` batches with as many utterances each, from the shortest to the longest."""
    return np.array_split(np.argsort(lengths, kind="stable"), count)


def buckets_of_frames(lengths: Mapping[int, int], max_frames: int) -> list[list[int]]:
    """The indices of batches with at most `max_frames` frames, padding included, from the longest to the shortest."""
    buckets: list[list[int]] = []
    room = 0
    for index in sorted(lengths, key=lambda index: -lengths[index]):
        if room <= 0:
            buckets.append([])
            room = max_frames // max(1, lengths[index])
        buckets[-1].append(index)
        room -= 1
    return buckets


@dataclass(frozen=True)
class OnTheFlyBatches:
    """Dynamic bucketing of utterances that are augmented as they are read.

    Their lengths are known only then, so a pool of batches is read, sorted and shuffled at a time.
    """

    frontend: Frontend
    utterances: Sequence[Utterance]
    count: int
    tempos: Sequence[float] = (1.0,)

    def draw(self, rng: np.random.Generator, first: int = 0, workers: int | None = 0) -> Iterator[SpeechBatch]:
        """The batches from number `first` on."""
        shares = np.array_split(np.arange(len(self.utterances)), self.count)
        pools = np.array_split(np.arange(self.count), ceil_div(self.count, _BATCHES_IN_A_POOL))
        orders = [rng.permutation(len(pool)) for pool in pools]
        tempos = rng.choice(self.tempos, len(self.utterances))

        def read_pool(number: int) -> list[SpeechBatch]:
            examples = [self._example(index, tempos[index]) for batch in pools[number] for index in shares[batch]]
            buckets = buckets_of_count([len(example.features) for example in examples], len(pools[number]))
            return [collate([examples[index] for index in buckets[bucket]]) for bucket in orders[number]]

        remaining = [number for number, pool in enumerate(pools) if pool[-1] >= first]
        already_seen = first - pools[remaining[0]][0]
        batches = chain.from_iterable(data_loader(read_pool, remaining, workers))
        return islice(batches, already_seen, None)

    def _example(self, index: int, tempo: float) -> Example:
        utterance = self.utterances[index]
        return Example(at_tempo(extract_features(self.frontend, utterance), tempo), utterance.words)
