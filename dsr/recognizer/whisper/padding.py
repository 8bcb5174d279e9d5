"""Kept padding: what Whisper's attention would find in the silence that fills its 30 s window.

The encoder runs once on silence alone. A message's own positions then attend to those keys and values in place of its
padding. Similar keys are merged by k-means, and a merged key counts as often as it has members in the padding.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

CLUSTERS = 128
_ROUNDS = 6
_NEVER = -1e4  # a bias that leaves a key no share


@dataclass(frozen=True)
class KeptSite:
    """The silence at one attention."""

    keys: np.ndarray  # (head, cluster, channel)
    values: np.ndarray  # (head, cluster, channel)
    members: np.ndarray  # (head, position) each position's cluster

    @classmethod
    def from_silence(cls, keys: np.ndarray, values: np.ndarray) -> KeptSite:
        """Cluster the keys and values (head, position, channel) of a silent window."""
        members = np.stack([_k_means(of_head) for of_head in keys])
        return cls(
            np.stack(list(map(_means, keys, members))),
            np.stack(list(map(_means, values, members))),
            members.astype(np.int16),
        )

    def bias(self, positions: int) -> np.ndarray:
        """What to add to the scores (head, 1, positions + cluster) of a message with that many positions."""
        heads, clusters, _ = self.keys.shape
        indices = self.members[:, positions:] + clusters * np.arange(heads)[:, None]
        counts = np.bincount(indices.ravel(), minlength=heads * clusters).reshape(heads, clusters)
        bias = np.zeros((heads, 1, positions + clusters), np.float32)
        bias[:, 0, positions:] = np.where(counts, np.log(counts.clip(min=1)), _NEVER)
        return bias


def _k_means(keys: np.ndarray) -> np.ndarray:
    """Each key's cluster. The seeds lie far apart, so that the few keys that draw most attention stay alone."""
    keys = keys - keys.mean(axis=0)
    norms = np.square(keys).sum(axis=1)
    distances = norms.copy()
    seeds = []
    for _ in range(CLUSTERS):
        seeds.append(seed := distances.argmax())
        distances = np.minimum(distances, norms - 2 * keys @ keys[seed] + norms[seed])
    centres = keys[seeds]
    for _ in range(_ROUNDS):
        members = (keys @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
        centres = _means(keys, members)
    return members


def _means(vectors: np.ndarray, members: np.ndarray) -> np.ndarray:
    belongs = (members == np.arange(CLUSTERS)[:, None]).astype(np.float32)
    return belongs @ vectors / belongs.sum(axis=1, keepdims=True).clip(min=1)
