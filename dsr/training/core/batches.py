"""Batches of whole utterances that are augmented anew in every epoch."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.data.corpus import Utterance
from dsr.frontend import Frontend
from dsr.training.steps.features import extract_features

_BATCHES_SORTED_TOGETHER = 16
_BAND_MASKS = 2
_LONGEST_MASK_FRAMES = 12

Spoken = tuple[Tensor, tuple[str, ...]]
"""Static features (frame, feature), and the words."""


class Speech(NamedTuple):
    features: Tensor  # (batch, frame, feature), padded with each utterance's last frame, as the end of a stream is
    lengths: list[int]
    words: list[tuple[str, ...]]


def batch_of(utterances: Sequence[Spoken]) -> Speech:
    frames = [part if len(part) else part.new_zeros(1, part.shape[1]) for part, _ in utterances]
    steps = torch.arange(max(map(len, frames)))
    padded = torch.stack([part[steps.clamp(max=len(part) - 1)] for part in frames])
    return Speech(padded, list(map(len, frames)), [words for _, words in utterances])


def fresh_batches(
    frontend: Frontend, utterances: Sequence[Utterance], count: int, rng: np.random.Generator
) -> Iterator[Speech]:
    """`count` batches, each of similar lengths. Only a few are in memory at a time."""
    groups = np.array_split(np.arange(len(utterances)), count)
    for pool in np.array_split(np.arange(count), -(-count // _BATCHES_SORTED_TOGETHER)):
        chosen = [utterances[index] for number in pool for index in groups[number]]
        spoken = sorted(((extract_features(frontend, u), u.words) for u in chosen), key=lambda pair: len(pair[0]))
        batches = np.array_split(np.arange(len(spoken)), len(pool))
        for number in rng.permutation(len(batches)):
            yield batch_of([spoken[index] for index in batches[number]])


def masked(features: Tensor, band_share: float, frame_share: float) -> Tensor:
    """Zeroes stretches of features and of frames in (batch, frame, feature): about those shares of each."""
    batch, frames, bands = features.shape

    def kept(size: int, masks: int, longest: float) -> Tensor:
        widths = longest * torch.rand(batch, masks, 1)
        offsets = torch.arange(size) - (size - widths) * torch.rand(batch, masks, 1)
        return ~((offsets >= 0) & (offsets < widths)).any(dim=1).to(features.device)

    in_frequency = kept(bands, _BAND_MASKS, 2 * band_share * bands / _BAND_MASKS)
    in_time = kept(frames, round(2 * frame_share * frames / _LONGEST_MASK_FRAMES), _LONGEST_MASK_FRAMES)
    return features * (in_time[:, :, None] & in_frequency[:, None])
