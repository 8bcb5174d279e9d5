"""The feature stages."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from dsr.console import track
from dsr.frontend import Deltas, Frontend, Normaliser
from dsr.frontend.base import fill_silence
from dsr.stage import CausalStage, Stage, StageStream
from dsr.training.cache import Frames, Split, identity
from dsr.training.run import Run

_NORMALISER_HOURS = 5.0


@torch.no_grad()
def through(stages: Sequence[CausalStage], frames: Tensor) -> Tensor:
    """One whole utterance, (frame, input) to (frame, output)."""
    return StageStream(stages).push(frames[None], last=True)[0]


def static_features(run: Run, frontend: Frontend) -> Frames:
    def analyse(split: Split) -> Iterator[np.ndarray]:
        for utterance in track(run.utterances[split], f"features of {split}"):
            windows = frontend.windows(torch.from_numpy(utterance.read(frontend.sample_rate))[None])
            yield frontend(fill_silence(windows))[0].numpy()

    config = run.config
    audio = [run.corpus.fingerprint(), config.augment.model_dump(), config.seed]
    return run.cache.frames("features", [audio, identity(frontend)], analyse)


def dynamic_features(
    run: Run, static: Frames, deltas: Deltas, normaliser: Normaliser
) -> tuple[Frames, list[CausalStage]]:
    """What networks and Gaussians see, and the fitted stages that make it from static features."""

    def fit() -> dict[str, object]:
        count = static.train.first_hours(_NORMALISER_HOURS, run.frame_ms)
        normaliser.fit(through([deltas], static.train[index]) for index in range(count))
        return normaliser.to_tree()

    inputs = [static.key, identity(deltas), identity(normaliser)]
    key, fitted = run.cache.tree("normaliser", inputs, fit)
    stages = [deltas, Stage.from_tree(fitted)]

    def apply(split: Split) -> Iterator[np.ndarray]:
        return (through(stages, frames).numpy() for frames in track(static[split], f"deltas of {split}"))

    return run.cache.frames("deltas", key, apply), stages
