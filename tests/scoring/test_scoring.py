from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsr.scoring.frame_error import FrameErrors
from dsr.scoring.wer import AlignedWords, Confusion, confusions, group_counts, summary, weighted_rate

sentences = st.lists(st.sampled_from("abc"), max_size=7).map(tuple)


@cache
def edit_distance(a, b):
    if not a or not b:
        return len(a) + len(b)
    return min(edit_distance(a[1:], b) + 1, edit_distance(a, b[1:]) + 1, edit_distance(a[1:], b[1:]) + (a[0] != b[0]))


@given(sentences, sentences)
def test_errors_are_the_edit_distance(reference, hypothesis):
    aligned = AlignedWords.compare(reference, hypothesis)
    assert (len(aligned.errors), aligned.words) == (edit_distance(reference, hypothesis), len(reference))


def one_word_utterances(wrong, total, copies=1):
    return [
        AlignedWords.compare(["a"], ["b" if n < wrong else "a"], str(n)) for n in range(total) for _ in range(copies)
    ]


def test_the_interval_is_binomial_and_noisy_copies_do_not_narrow_it():
    half_width = 196 * np.sqrt(0.2 * 0.8 / 400)
    for copies in (1, 10):
        figures = summary(one_word_utterances(80, 400, copies))
        assert (figures.wer, figures.words) == (20, 400 * copies)
        assert figures.interval == pytest.approx([20 - half_width, 20 + half_width], abs=0.5)


def test_the_headline_weighs_sets_not_words():
    assert (
        weighted_rate(
            [(0.8, group_counts(one_word_utterances(1, 10))), (0.2, group_counts(one_word_utterances(50, 100)))]
        )[0]
        == 18
    )


def test_a_paired_interval_depends_only_on_where_two_systems_differ():
    difference, interval = weighted_rate(
        [(1, group_counts(one_word_utterances(220, 400))), (-1, group_counts(one_word_utterances(200, 400)))]
    )
    half_width = 196 * np.sqrt(0.05 * 0.95 / 400)
    assert (difference, interval) == (5, pytest.approx([5 - half_width, 5 + half_width], abs=0.3))


def test_confusions_are_ranked():
    aligned = [AlignedWords.compare(["a", "b", "c"], hypothesis.split()) for hypothesis in ("a x c", "A x c", "a b")]
    assert confusions(aligned, 5) == [Confusion("b", "x", 2), Confusion("c", "", 1)]


def test_phoneme_errors_sum_states_merge_pauses_and_count_insertions_apart():
    errors = FrameErrors(units=["sil", "sil", "a", "a", "b"])
    posteriors = np.eye(5)[[1, 2, 4, 3, 3, 3, 0]]
    posteriors[3] = [0, 0, 0.3, 0.3, 0.4]  # b is the best class, but a is the best phone
    errors.add(posteriors, np.array([0, 2, 2, 3, 3, 3, 0]))
    errors.add(np.eye(5)[[2, 2]], np.array([2, 4]))
    assert errors.summary() == {
        "frame_error": pytest.approx(400 / 9),
        "phoneme_frame_error": pytest.approx(200 / 9),
        "phoneme_error": 20,
        "phonemes": 5,
        "substitutions": 0,
        "deletions": 1,
        "insertions": 2,
    }
