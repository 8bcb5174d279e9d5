import numpy as np
import pytest

from dsr.search.sparse_frames import mix, take_logs


def test_the_logarithm_is_as_exact_as_32_bits_allow():
    values = np.exp(np.linspace(-46, 46, 100_001)).astype(np.float32)
    logs = values.copy()
    take_logs(logs, np.float32(0.5))
    np.testing.assert_allclose(logs, 0.5 * np.log(values.astype(np.float64)), rtol=3e-7, atol=1e-7)


@pytest.mark.parametrize("pdfs", [1, 7, 515])
def test_a_frames_likelihoods_are_its_posteriors_times_their_classes_weights(pdfs):
    weights = np.random.default_rng(0).exponential(size=(6, pdfs)).astype(np.float32)
    likelihoods = np.empty(pdfs, np.float32)
    highest = mix(likelihoods, np.int32([4, 1, 0]), np.float32([1, 0.25, 0]), weights)
    np.testing.assert_allclose(likelihoods, weights[4] + 0.25 * weights[1], rtol=1e-6)
    assert highest == likelihoods.max()
