"""The verifier's kernels, against brute force."""

from itertools import pairwise, product

import numpy as np
import pytest

from dsr.search.beam import Mixtures
from dsr.search.free_loop import SWITCH_COST, FreeLoop, strongest_run
from dsr.search.word_alignment import align_word, score_words

SILENCE = np.array([0, 1])


@pytest.mark.parametrize("seed", range(5))
def test_the_gains_sum_to_the_lead_of_the_best_state_sequence_over_silence(seed):
    scores = np.random.default_rng(seed).normal(0, 3, (6, 4))
    merged = np.column_stack([scores[:, SILENCE].max(axis=1), scores[:, 2:]])
    best = max(
        merged[range(6), states].sum() - SWITCH_COST * sum(a != b for a, b in pairwise((0, *states)))
        for states in product(range(3), repeat=6)
    )
    loop = FreeLoop(4, SILENCE)
    gains = np.concatenate([loop.advance(scores[:2]), loop.advance(scores[2:])])
    assert gains.sum() == pytest.approx(best - merged[:, 0].sum(), abs=1e-4)


def test_sparse_frames_gain_as_their_dense_scores():
    rng = np.random.default_rng(0)
    weights = rng.random((6, 9)) ** 4
    classes = rng.integers(6, size=(60, 2), dtype=np.int32)
    posteriors = np.sort(rng.random((60, 2), np.float32))[:, ::-1].copy()
    dense = FreeLoop(9, SILENCE).advance(3 * np.log((posteriors[:, :, None] * weights[classes]).sum(axis=1)))
    assert dense.any()
    assert FreeLoop(9, SILENCE).advance_sparse(Mixtures(weights, 3), classes, posteriors) == pytest.approx(
        dense, abs=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_run_is_the_best_of_all_slices(seed):
    values = np.random.default_rng(seed).normal(-0.3, 1, 12)
    assert strongest_run(values) == pytest.approx(max(values[a:b].sum() for a in range(13) for b in range(a, 13)))


@pytest.mark.parametrize("seed", range(5))
def test_a_words_alignment_is_the_best_of_all_paths_through_it(seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 2, (6, 7)).astype(np.float32)
    states = rng.integers(7, size=4)
    transitions = -rng.random((4, 3), np.float32)
    transitions[1, 2] = -np.inf

    def score(steps):
        positions = np.cumsum([0, *steps[:-1]])
        return (scores[range(6), states[positions]] + transitions[positions, steps]).sum()

    best = max((steps for steps in product(range(3), repeat=6) if sum(steps) == 4 and steps[-1]), key=score)
    positions, costs, total = align_word(scores, states, transitions)
    assert positions.tolist() == np.cumsum([0, *best[:-1]]).tolist()
    assert total == pytest.approx(score(best), abs=1e-4)
    assert total == pytest.approx((scores[range(6), states[positions]] + costs).sum(), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_words_in_silence_score_as_their_best_alignment_with_any_stretch(seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 2, (8, 7)).astype(np.float32)
    silence, states, transitions = scores[:, 0].copy(), rng.integers(1, 7, size=5), -rng.random((5, 3), np.float32)
    expected = [
        max(
            silence[:start].sum()
            + align_word(scores[start:end], states[hmm], transitions[hmm])[2]
            + silence[end:].sum()
            for start in range(8)
            for end in range(start + shortest, 9)
        )
        for hmm, shortest in ((slice(0, 2), 1), (slice(2, 5), 2))
    ]
    assert score_words(scores, silence, states, transitions, np.array([0, 2, 5])) == pytest.approx(expected, abs=1e-4)
