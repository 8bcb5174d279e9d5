import numpy as np
import pytest
import torch
from scipy.cluster import vq
from torch.nn.functional import normalize

from dsr.channel.kmeans import kmeans, kmeans_plus_plus, spherical_kmeans


@pytest.mark.parametrize("iterations", [None, 50])
def test_each_centroid_is_the_mean_of_its_cell(iterations):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2))
    centroids = kmeans(points, 4, rng, iterations)
    cells, _ = vq.vq(points, centroids)
    np.testing.assert_allclose(centroids, [points[cells == cell].mean(axis=0) for cell in range(4)], atol=1e-6)


def test_fewer_points_than_clusters_still_fill_a_codebook():
    assert kmeans(np.eye(3), 8, np.random.default_rng(0), iterations=2).shape == (8, 3)


def test_spherical_kmeans_finds_well_separated_directions():
    points = normalize(torch.eye(4).repeat(50, 1) + 0.01 * torch.randn(200, 4))
    centroids = spherical_kmeans(points, kmeans_plus_plus(points, 4), iterations=3)
    torch.testing.assert_close(centroids[centroids.argmax(dim=1).argsort()], torch.eye(4), atol=0.01, rtol=0)
