"""k-means, for codebooks: in Euclidean distance, and on the unit sphere."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from scipy.cluster import vq
from torch import Tensor
from torch.nn.functional import normalize

_MAX_TRAINING_FRAMES = 40_000
_INERTIA = 1e-3  # the weight of a centroid in its own update, which keeps that of an empty cell in place


def kmeans(
    points: np.ndarray, clusters: int, rng: np.random.Generator | np.random.RandomState, iterations: int | None = None
) -> np.ndarray:
    """Lloyd's algorithm from a random choice of the points (point, value), giving centroids (cluster, value).

    With a number of `iterations`, an empty cell keeps its centroid. Without, it runs until the distortion settles,
    and empty cells are dropped.
    """
    start = points[rng.choice(len(points), clusters, replace=len(points) < clusters)]
    if iterations is None:
        centroids, _ = vq.kmeans(points, start)
        return centroids
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        centroids, _ = vq.kmeans2(points, start, iterations, minit="matrix")
    return centroids


def training_frames(utterances: Sequence[Tensor]) -> Tensor:
    """Take an even sample of the utterances' frames, (frame, value), that is small enough to cluster."""
    frames = torch.cat(list(utterances))
    return frames[:: 1 + len(frames) // _MAX_TRAINING_FRAMES]


def spherical_kmeans(points: Tensor, centroids: Tensor, iterations: int) -> Tensor:
    """Lloyd's algorithm on unit vectors (point, value), from and to unit centroids (cluster, value)."""
    for _ in range(iterations):
        centroids = normalize(cell_sums(points, nearest_by_cosine(points, centroids), centroids))
    return centroids


def nearest_by_cosine(points: Tensor, centroids: Tensor) -> Tensor:
    """The cell (point,) of each unit vector."""
    return (points @ centroids.T).max(dim=1).indices


def cell_sums(points: Tensor, cells: Tensor, fallback: Tensor) -> Tensor:
    """The sum of each cell's points, (cell, value). An empty cell gets a small multiple of its row of `fallback`."""
    return (_INERTIA * fallback).index_add(0, cells, points)


def kmeans_plus_plus(points: Tensor, clusters: int) -> Tensor:
    """k-means++ seeding on unit vectors (point, value). Its first rows are a good start for fewer clusters too."""
    generator = torch.Generator().manual_seed(0)
    distances = torch.ones(len(points))
    seeds = []
    for _ in range(clusters):
        index = torch.multinomial(distances.clamp(min=1e-9), 1, generator=generator)[0]
        seeds.append(points[index])
        distances = torch.minimum(distances, 1 - points @ points[index])
    return torch.stack(seeds)
