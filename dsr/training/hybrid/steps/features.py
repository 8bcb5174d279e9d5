"""Feature extraction: static features, deltas and cepstral mean and variance normalisation (CMVN)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dsr.console import track
from dsr.data.audio import resample
from dsr.data.corpus import Corpus
from dsr.frontend import Deltas, Frontend, GainControl, Normaliser, Stack
from dsr.options import build
from dsr.stage import CausalStage, StageSpec, StageStream
from dsr.training.core.ragged import FeatureArchive, Split
from dsr.training.core.run import Run
from dsr.training.hybrid.bucketing import extract_features
from dsr.training.hybrid.run import HybridRun

_CMVN_HOURS = 5.0


class DynamicFeatures(NamedTuple):
    """What networks and Gaussians see, and the fitted stages that make it from static features."""

    features: FeatureArchive
    stages: list[CausalStage]


@torch.no_grad()
def apply_stages(stages: Sequence[CausalStage], frames: Tensor) -> Tensor:
    """Run the stages on a whole utterance, from (frame, input) to (frame, output)."""
    return StageStream(stages).push(frames[None], last=True)[0]


def with_decoded_audio(run: Run, sample_rate: int) -> Corpus:
    """The corpus with its training audio in the cache, for training that reads it in every epoch."""
    corpus = run.corpus
    if corpus.remix:
        return corpus

    def decode(split: Split) -> Iterator[np.ndarray]:
        for utterance in track(corpus.train if split == "train" else [], "audio"):
            yield utterance.read(sample_rate)[:, None]

    audio = run.cache.archive("audio", [run.corpus_inputs, sample_rate], 1000 / sample_rate, decode)

    def read(index: int, rate: int) -> np.ndarray:
        return resample(audio.train[index][:, 0].numpy(), sample_rate, rate)

    train = [replace(utterance, read=partial(read, index)) for index, utterance in enumerate(corpus.train)]
    return replace(corpus, train=train)


def static_features(run: HybridRun, frontend: Frontend) -> FeatureArchive:
    def extract(split: Split) -> Iterator[np.ndarray]:
        for utterance in track(run.utterances[split], f"features of {split}"):
            yield extract_features(frontend, utterance).numpy()

    config = run.config
    inputs = [run.corpus_inputs, config.augment, config.speech_codec, config.seed, frontend]
    return run.cache.archive("features", inputs, frontend.frame_ms, extract)


def dynamic_features(
    run: Run,
    static: FeatureArchive,
    deltas: Deltas,
    normaliser: Normaliser | GainControl,
    stride: int = 1,
    prefix: str = "",
    is_fitted: bool = False,
) -> DynamicFeatures:
    """Add deltas, normalise, and stack `stride` frames into one."""

    def fit() -> StageSpec:
        fitted = normaliser.copy()
        if isinstance(fitted, Normaliser) and not is_fitted:
            fitted.fit(apply_stages([deltas], static.train[index]) for index in range(static.first_hours(_CMVN_HOURS)))
        return fitted.to_spec()

    cmvn = run.cache.compute(f"{prefix}normaliser", [static.key, deltas, normaliser, is_fitted], fit)
    stages: list[CausalStage] = [deltas, CausalStage.from_tree(cmvn.stored)]
    if stride > 1:
        stages.append(Stack(deltas.outputs, stride))

    def apply(split: Split) -> Iterator[np.ndarray]:
        for frames in track(static[split], f"deltas of {split}"):
            yield apply_stages(stages, frames).numpy()

    features = run.cache.archive(f"{prefix}deltas", [cmvn.key, stride], static.frame_ms * stride, apply)
    return DynamicFeatures(features, stages)


def cepstral_features(
    run: HybridRun, frontend: Frontend, static: FeatureArchive, features: FeatureArchive
) -> FeatureArchive:
    """Compute cepstra and deltas for Gaussians, not subsampled. In the papers' systems, `features` are just that."""
    if frontend.cepstral and features.frame_ms == static.frame_ms and run.config.deltas.get("window"):
        return features

    def convert(split: Split) -> Iterator[np.ndarray]:
        return (frontend.cepstra(frames).numpy() for frames in static[split])

    cepstra = run.cache.archive("cepstra", static.key, static.frame_ms, convert)
    deltas = Deltas(list(range(cepstra.train.width)))
    normaliser = build("normaliser", run.config.normaliser, inputs=deltas.outputs, static=cepstra.train.width)
    return dynamic_features(run, cepstra, deltas, normaliser, prefix="bootstrap ").features
