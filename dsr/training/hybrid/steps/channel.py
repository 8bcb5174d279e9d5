"""Fitting the codec, and sending the corpus through it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsr.channel import Codec
from dsr.channel.layer import learning_weights
from dsr.console import track
from dsr.recognizer.client.onnx_client import OnnxClient
from dsr.recognizer.client.torch_client import TorchClient
from dsr.stage import StageSpec
from dsr.training.core.cache_key import architecture
from dsr.training.core.ragged import FeatureArchive, Split
from dsr.training.hybrid.bucketing import extract_features
from dsr.training.hybrid.run import HybridRun
from dsr.training.hybrid.steps.features import apply_stages


def fit_codec(
    run: HybridRun, client: TorchClient, static: FeatureArchive, name: str = "codec", has_learned: bool = False
) -> TorchClient:
    """The client with its codec fitted to what its stages give. One that `has_learned` keeps its weights."""

    def fit() -> StageSpec:
        codec = client.codec.copy()
        training = (static.train[index] for index in range(static.first_hours(codec.fit_hours)))
        # Noisier speech takes more bits, so the rate is met on a development set that is augmented too.
        dev_corpus = run.corpus.with_training_set(run.corpus.dev)
        augmented_dev = run.config.augment.augmented_copy(dev_corpus, 1, run.config.seed)
        dev = (extract_features(client.frontend, utterance) for utterance in augmented_dev)
        (codec.refit if has_learned else codec.fit)(
            (apply_stages(client.stages, frames) for frames in training),
            (apply_stages(client.stages, frames) for frames in dev),
        )
        return codec.to_spec()

    inputs = [static.key, client.stages, client.codec if has_learned else architecture(client.codec)]
    return replace(client, codec=Codec.from_tree(run.cache.compute(name, inputs, fit).stored))


def refit_codec(run: HybridRun, client: TorchClient, untrained: Codec, static: FeatureArchive) -> TorchClient:
    """Fit the codec anew after the channel epochs, unless it has learned in them."""
    has_learned = bool(learning_weights(client.codec, len(client.classes)))
    return fit_codec(
        run, client if has_learned else replace(client, codec=untrained), static, "final codec", has_learned
    )


def encode_corpus(
    run: HybridRun, client: TorchClient | OnnxClient, static: FeatureArchive, hours: float | None, name: str = "channel"
) -> FeatureArchive:
    """The symbols that the client sends, for the development set and the first hours of the training set."""
    counts = {"train": static.first_hours(hours), "dev": len(static.dev)}

    def symbols(split: Split, index: int) -> np.ndarray:
        if isinstance(client, TorchClient):  # it starts from the cached features
            return client.codec.encode(apply_stages(client.stages, static[split][index])).numpy()
        return client.symbols(run.utterances[split][index].read(client.sample_rate))

    def encode(split: Split) -> Iterator[np.ndarray]:
        for index in track(range(counts[split]), f"{name} of {split}"):
            yield symbols(split, index).astype(np.int32)

    sender = [client.stages, client.codec] if isinstance(client, TorchClient) else np.frombuffer(client.graph, np.uint8)
    return run.cache.archive(name, [static.key, sender, counts], client.contract.frame_ms, encode)
