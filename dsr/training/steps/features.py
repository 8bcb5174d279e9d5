"""The feature stages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from dsr.console import track
from dsr.data.audio import resample
from dsr.data.corpus import Corpus, Utterance
from dsr.frontend import Deltas, Frontend, Normaliser, Stack
from dsr.frontend.base import fill_silence
from dsr.stage import CausalStage, Stage, StageStream
from dsr.training.config import build
from dsr.training.core.cache import FeatureArchive, Split, identity
from dsr.training.core.run import Run

_NORMALISER_HOURS = 5.0


@torch.no_grad()
def through(stages: Sequence[CausalStage], frames: Tensor) -> Tensor:
    """One whole utterance, (frame, input) to (frame, output)."""
    return StageStream(stages).push(frames[None], last=True)[0]


def extract_features(frontend: Frontend, utterance: Utterance) -> Tensor:
    """Its static features, (frame, feature)."""
    windows = frontend.windows(torch.from_numpy(utterance.read(frontend.sample_rate))[None])
    return frontend(fill_silence(windows))[0]


def with_decoded_audio(run: Run, sample_rate: int) -> Corpus:
    """The corpus with its training audio in the cache, for training that reads it in every epoch."""
    corpus = run.corpus
    if corpus.redraw:
        return corpus

    def decode(split: Split) -> Iterator[np.ndarray]:
        return (u.read(sample_rate)[:, None] for u in track(corpus.train if split == "train" else [], "audio"))

    audio = run.cache.frames("audio", [corpus.fingerprint(), sample_rate], 1000 / sample_rate, decode).train

    def reader(index: int) -> Callable[[int], np.ndarray]:
        return lambda rate: resample(audio[index][:, 0].numpy(), sample_rate, rate)

    return replace(corpus, train=[replace(u, read=reader(index)) for index, u in enumerate(corpus.train)])


def static_features(run: Run, frontend: Frontend) -> FeatureArchive:
    def make(split: Split) -> Iterator[np.ndarray]:
        return (extract_features(frontend, u).numpy() for u in track(run.utterances[split], f"features of {split}"))

    config = run.config
    audio = [run.corpus.fingerprint(), config.augment.model_dump(), config.speech_codec, config.seed]
    return run.cache.frames("features", [audio, identity(frontend)], frontend.frame_ms, make)


def dynamic_features(
    run: Run, static: FeatureArchive, deltas: Deltas, normaliser: Normaliser, stride: int = 1, prefix: str = ""
) -> tuple[FeatureArchive, list[CausalStage]]:
    """What networks and Gaussians see, and the fitted stages that make it from static features."""

    def fit() -> dict[str, object]:
        normaliser.fit(through([deltas], static.train[index]) for index in range(static.first_hours(_NORMALISER_HOURS)))
        return normaliser.to_tree()

    key, fitted = run.cache.tree(f"{prefix}normaliser", [static.key, identity(deltas), identity(normaliser)], fit)
    stages = [deltas, Stage.from_tree(fitted), *([Stack(deltas.outputs, stride)] if stride > 1 else [])]

    def apply(split: Split) -> Iterator[np.ndarray]:
        return (through(stages, frames).numpy() for frames in track(static[split], f"deltas of {split}"))

    return run.cache.frames(f"{prefix}deltas", [key, stride], static.frame_ms * stride, apply), stages


def bootstrap_features(
    run: Run, frontend: Frontend, static: FeatureArchive, features: FeatureArchive
) -> FeatureArchive:
    """Cepstra and their deltas, at the front end's frame rate. In the papers' systems, `features` are just that."""
    if frontend.cepstral and features.frame_ms == static.frame_ms and run.config.deltas.get("window"):
        return features
    cepstra = run.cache.frames(
        "cepstra", static.key, static.frame_ms, lambda split: (frontend.cepstra(part).numpy() for part in static[split])
    )
    deltas = Deltas(list(range(cepstra.train.rows.shape[1])))
    normaliser = build("normaliser", run.config.normaliser, inputs=deltas.outputs, static=len(deltas.columns))
    return dynamic_features(run, cepstra, deltas, normaliser, prefix="bootstrap ")[0]
