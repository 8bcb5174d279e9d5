"""The source model: Markov chains of what the channel delivers, from which lost frames are predicted."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.cluster.vq import vq
from torch import Tensor

from dsr.acoustic import GaussianMixtures, TiedPosteriors
from dsr.channel import SplitVq
from dsr.channel.kmeans import kmeans
from dsr.concealment.markov_source import MarkovSource
from dsr.console import log
from dsr.frontend import Deltas
from dsr.recognizer.hmm.source_model import SourceModel
from dsr.recognizer.hmm.torch_backend import Dequantiser, TorchBackend
from dsr.scoring.table import markdown_table
from dsr.training.core.ragged import SPLITS, FeatureArchive
from dsr.training.core.run import Run
from dsr.training.hybrid.steps.features import apply_stages

_DELTA_CELLS = 8
_ACCELERATION_CELLS = 2
_DELTA_COLUMNS = slice(2, 4)
_ACCELERATION_COLUMNS = slice(4, 6)
_CLUSTERED_FRAMES = 20_000
_PRIOR_HOURS = 0.25
_INFORMATION_ROWS = ("entropy", "told by the last frame", "told by it and its deltas")


class _SubVectorModel(NamedTuple):
    plain: MarkovSource
    extended: MarkovSource
    """Its states also hold the quantised deltas and accelerations."""
    bits: list[float]
    """On the development set, for `_INFORMATION_ROWS`."""


def fit_source_model(run: Run, symbols: FeatureArchive, backend: TorchBackend) -> SourceModel:
    """An empty one, unless a concealment method can use it."""
    dequantiser = backend.dequantiser
    codec = dequantiser.codec
    if isinstance(backend.acoustic, TiedPosteriors) and codec.sparse:
        top_classes = [utterance[:, 0].numpy() for utterance in symbols.train]
        return SourceModel(plain=[MarkovSource.fit(top_classes, len(codec.sparse.posteriors))])
    if not (isinstance(backend.acoustic, GaussianMixtures) and isinstance(codec, SplitVq)):
        return SourceModel()

    def fit() -> object:
        return _of_split_vq(symbols, dequantiser, codec).to_tree()

    model = SourceModel.from_tree(run.cache.compute("source", [symbols.key, dequantiser], fit).stored)
    header = ["sub-vector", *range(1, len(codec.widths) + 1)]
    rows = [[name, *(f"{bits:.1f}" for bits in row)] for name, row in model.information.items()]
    log.info("%s", markdown_table([header, *rows]))
    return model


@torch.no_grad()
def _of_split_vq(symbols: FeatureArchive, dequantiser: Dequantiser, codec: SplitVq) -> SourceModel:
    codebooks = codec.codebooks.split([2**width for width in codec.widths])
    models = [
        _of_sub_vector(symbols, field, codebook / codec.deviations[field]) for field, codebook in enumerate(codebooks)
    ]
    bits = np.round([model.bits for model in models], 2)
    features = torch.cat([dequantiser(symbols.train[index]) for index in range(symbols.first_hours(_PRIOR_HOURS))])
    return SourceModel(
        plain=[model.plain for model in models],
        extended=[model.extended for model in models],
        prior=torch.stack([features.mean(dim=0), features.var(dim=0)]).numpy(),
        information=dict(zip(_INFORMATION_ROWS, bits.T.tolist(), strict=True)),
    )


def _of_sub_vector(symbols: FeatureArchive, field: int, codebook: Tensor) -> _SubVectorModel:
    """`codebook` is (entry, 2), in standard deviations."""
    deltas = Deltas([0, 1])
    indices = {}
    features = {}
    for split in SPLITS:
        utterances = [utterance[:, field].long() for utterance in symbols[split] if len(utterance)]
        indices[split] = [utterance.numpy() for utterance in utterances]
        features[split] = [apply_stages([deltas], codebook[utterance]).numpy() for utterance in utterances]

    sample = np.concatenate(features["train"])
    sample = sample[:: 1 + len(sample) // _CLUSTERED_FRAMES]
    delta_centroids = kmeans(sample[:, _DELTA_COLUMNS], _DELTA_CELLS, np.random.RandomState(0))
    acceleration_centroids = kmeans(sample[:, _ACCELERATION_COLUMNS], _ACCELERATION_CELLS, np.random.RandomState(0))

    def extended_states(static: np.ndarray, frames: np.ndarray) -> np.ndarray:
        delta_cells, _ = vq(frames[:, _DELTA_COLUMNS], delta_centroids)
        acceleration_cells, _ = vq(frames[:, _ACCELERATION_COLUMNS], acceleration_centroids)
        return (_DELTA_CELLS * static + delta_cells) * _ACCELERATION_CELLS + acceleration_cells

    states = {split: list(map(extended_states, indices[split], features[split])) for split in SPLITS}
    plain = MarkovSource.fit(indices["train"], len(codebook))
    extended = MarkovSource.fit(states["train"], len(codebook), _DELTA_CELLS * _ACCELERATION_CELLS)
    entropy, told_by_last = plain.information(indices["dev"])
    _, told_with_deltas = extended.information(states["dev"])
    return _SubVectorModel(plain, extended, [entropy, told_by_last, told_with_deltas])
