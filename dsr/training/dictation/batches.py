"""Batches of scenes, each with a rate level and a pattern of lost packets."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.recognizer.whisper.feature_decoder import UPSAMPLING
from dsr.recognizer.whisper.spectrum import HOP, WINDOW
from dsr.training.dictation.config import BatchSettings
from dsr.training.dictation.scenes import SceneMixer
from dsr.wire.link import Link

WORD_FRAMES = (8, 15, 22, 25, 25, 25, 30, 30)
"""The lengths of the scenes with one word, each as often as it is to be drawn."""

_SHORT_NOISES = 0.7  # a factor on their share, as it is worse to lose a word than to pass a bark on to Whisper
_MEAN_LOSS = (0.03, 0.2)
_CONDITIONAL_LOSS = (0.1, 0.5)
_PACKET_FRAMES = (1, 2, 2, 2, 2, 6)


class Batch(NamedTuple):
    heard: Tensor  # (batch, sample)
    clean: Tensor  # (batch, sample)
    speech: Tensor  # (batch, frame) as in `Scene`
    spoken: Tensor  # (batch, frame) as in `Scene`
    level: Tensor  # (batch, frame)
    arrived: Tensor  # (batch, frame)


class Batches(NamedTuple):
    """What one step trains on."""

    sentences: Batch
    words: Batch


def samples_for(frames: int) -> int:
    """How many samples make that many frames of latents."""
    return (UPSAMPLING * frames - 1) * HOP + WINDOW


@dataclass(frozen=True)
class BatchMaker:
    """`mixers` has one for the settings' frames, and one for each of `WORD_FRAMES`."""

    mixers: Mapping[int, SceneMixer]
    settings: BatchSettings
    levels: int
    no_speech_share: float

    def draw(self, rng: np.random.Generator) -> Batches:
        settings = self.settings
        word_frames = int(rng.choice(WORD_FRAMES))
        return Batches(
            self._batch(settings.scenes, settings.frames, False, rng),
            self._batch(settings.words, word_frames, True, rng),
        )

    def _batch(self, count: int, frames: int, one_word: bool, rng: np.random.Generator) -> Batch:
        """`count` scenes with speech, and some more without. Those are cheap, as no teacher hears them."""
        mixer = self.mixers[frames]
        scenes = [mixer.draw(rng, one_word) for _ in range(count)]
        others = rng.binomial(count, self.no_speech_share * (_SHORT_NOISES if one_word else 1))
        scenes += [mixer.draw(rng, one_word, has_speech=False) for _ in range(others)]
        centres = slice(samples_for(1) // 2, None, UPSAMPLING * HOP)
        # One level from each part of the range, so that no batch is all of low or high rates.
        levels = ((np.arange(count) + rng.random(count)) * self.levels / count).astype(np.int64)
        levels = np.append(levels, rng.integers(self.levels, size=len(scenes) - count))
        return Batch(
            heard=_stacked([scene.heard for scene in scenes]),
            clean=_stacked([scene.clean for scene in scenes]),
            speech=_stacked([scene.speech[centres] for scene in scenes]),
            spoken=_stacked([scene.spoken[centres] for scene in scenes]),
            level=_stacked([np.full(frames, level) for level in levels]),
            arrived=_stacked([self._arrivals(frames, rng) for _ in scenes]),
        )

    def _arrivals(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        if rng.random() >= self.settings.lossy_share:
            return np.ones(frames, bool)
        link = Link(rng.uniform(*_MEAN_LOSS), rng.uniform(*_CONDITIONAL_LOSS))
        lost = list(islice(link.losses(rng), frames))
        return ~np.repeat(lost, rng.choice(_PACKET_FRAMES))[:frames]


def _stacked(arrays: list[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(arrays))
