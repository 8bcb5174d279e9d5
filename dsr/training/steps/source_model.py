"""The source stage: Markov models of what the channel delivers, from which lost frames are predicted."""

import numpy as np
import torch
from scipy.cluster.vq import kmeans, vq

from dsr.acoustic import GaussianMixtures, TiedPosteriors
from dsr.channel import SplitVq
from dsr.concealment.markov_source import MarkovSource
from dsr.console import log
from dsr.frontend import Deltas
from dsr.recognizer.hmm.torch_backend import TorchBackend
from dsr.scoring.table import markdown_table
from dsr.storage import Tree
from dsr.training.core.cache import SPLITS, FeatureArchive
from dsr.training.core.run import Run
from dsr.training.steps.features import through

_DELTA_CELLS, _ACCELERATION_CELLS = 8, 2
_CLUSTERED_FRAMES = 20_000
_PRIOR_HOURS = 0.25


def source_model(run: Run, symbols: FeatureArchive, parts: TorchBackend) -> Tree:
    codec = parts.receiver.codec
    if isinstance(parts.acoustic, TiedPosteriors) and codec.few:
        leaders = [sent[:, 0].numpy() for sent in symbols.train]
        return {"chains": {"plain": [MarkovSource.fit(leaders, len(codec.few.posteriors)).to_tree()]}}
    if not (isinstance(parts.acoustic, GaussianMixtures) and isinstance(codec, SplitVq)):
        return {}
    _, tree = run.cache.tree(
        "source", [symbols.key, parts.receiver.to_tree()], lambda: _of_split_vq(symbols, parts, codec)
    )
    rows = [[name, *(f"{bits:.1f}" for bits in row)] for name, row in tree["information"].items()]
    log.info("%s", markdown_table([["sub-vector", *range(1, len(codec.widths) + 1)], *rows]))
    return tree


@torch.no_grad()
def _of_split_vq(symbols: FeatureArchive, parts: TorchBackend, codec: SplitVq) -> Tree:
    plain, extended, bits = [], [], []
    for field, codebook in enumerate(codec.codebooks.split([2**width for width in codec.widths])):
        sent = {split: [part[:, field].long() for part in symbols[split] if len(part)] for split in SPLITS}
        deltas, scaled = Deltas([0, 1]), codebook / codec.deviations[field]
        moves = {split: [through([deltas], scaled[part]).numpy() for part in sent[split]] for split in SPLITS}
        sample = np.concatenate(moves["train"])
        sample = sample[:: 1 + len(sample) // _CLUSTERED_FRAMES]
        velocities = kmeans(sample[:, 2:4], _DELTA_CELLS, iter=1, seed=0)[0]
        accelerations = kmeans(sample[:, 4:], _ACCELERATION_CELLS, iter=1, seed=0)[0]
        static = {split: [part.numpy() for part in sent[split]] for split in SPLITS}
        states = {
            split: [
                (_DELTA_CELLS * index + vq(move[:, 2:4], velocities)[0]) * _ACCELERATION_CELLS
                + vq(move[:, 4:], accelerations)[0]
                for index, move in zip(static[split], moves[split], strict=True)
            ]
            for split in SPLITS
        }
        plain.append(MarkovSource.fit(static["train"], len(codebook)))
        extended.append(MarkovSource.fit(states["train"], len(codebook), _DELTA_CELLS * _ACCELERATION_CELLS))
        bits.append([*plain[-1].information(static["dev"]), extended[-1].information(states["dev"])[1]])
    features = torch.cat([parts.receiver(symbols.train[index]) for index in range(symbols.first_hours(_PRIOR_HOURS))])
    names = "entropy", "told by the last frame", "told by it and its deltas"
    return {
        "chains": {"plain": [one.to_tree() for one in plain], "extended": [one.to_tree() for one in extended]},
        "prior": torch.stack([features.mean(dim=0), features.var(dim=0)]).numpy(),
        "information": dict(zip(names, np.round(bits, 2).T.tolist(), strict=True)),
    }
