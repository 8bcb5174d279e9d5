"""Endpoints under a grammar of commands, and the utterance score."""

import numpy as np
import pytest
import torch
from tiny import ENGINES, LEXICON, topology

from dsr.graph.grammar_compiler import compile_grammar
from dsr.search.beam import BeamSearch, Mixtures, viterbi
from dsr.search.engine import choose_engine
from dsr.search.rejection import FreeLoop

TOPOLOGY = topology(states=2)
COMPILED = compile_grammar(["ab b", "b ab a"], LEXICON, TOPOLOGY)
GRAPH = COMPILED.graph.weighted(np.full(3 * TOPOLOGY.states, -0.5))
LOOP = FreeLoop(TOPOLOGY, frame_ms=30)


def spoken(phones):
    """Scores in which each phone takes four frames, and each dot a frame of silence."""
    states = [state for phone in phones for state in ([3] if phone == "." else np.repeat(TOPOLOGY.units[phone], 2))]
    noise = np.random.default_rng(0).normal(0, 0.3, (len(states), TOPOLOGY.states))
    return (8 * np.eye(TOPOLOGY.states)[states] + noise).astype(np.float32)


def utterance_score(phones):
    scores = spoken(phones)
    return LOOP.score(BeamSearch(GRAPH, 200, 1000).best_path(scores), GRAPH, scores)


def streamed(phones, restart=True, longest_frames=1000):
    """The words and the score of each segment that has words."""
    tokens = BeamSearch(GRAPH, 30, 1000).start()
    loop = LOOP.start()
    segments = []
    scores = spoken(phones)
    for start in range(0, len(scores), 4):
        tokens.advance(scores[start : start + 4])
        loop.advance(scores[start : start + 4])
        segment = tokens.finalise_at_endpoint(10, longest_frames, restart)
        if segment:
            segments.append((segment.path, loop.score(segment.path, GRAPH, segment.end_frame)))
    last = tokens.best_path(finished=True)
    segments.append((last, loop.score(last, GRAPH, tokens.frames)))
    texts = [" ".join(COMPILED.grammar.words[word] for word in path.labels(GRAPH)) for path, _ in segments]
    return [(text, score) for text, (_, score) in zip(texts, segments, strict=True) if text]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_score_is_the_paths_shortfall_from_the_best_states_for_each_frame_of_speech(engine):
    scores = spoken("..xy..zy..")
    (path,) = choose_engine(engine).decoder(GRAPH, 60, 1000)([torch.from_numpy(scores)])
    arcs = viterbi(GRAPH, scores).arcs
    shortfall = GRAPH.weight[arcs] + scores[range(len(arcs)), GRAPH.pdf_id[arcs]] - scores.max(axis=1)
    found = LOOP.score(path, GRAPH, scores)
    assert found.complete
    assert found.words == pytest.approx([shortfall[2:10].mean(), shortfall[12:20].mean()], abs=1e-4)
    assert found.value == pytest.approx(np.mean(found.words), abs=1e-4)


@pytest.mark.parametrize("phones", ["xyzx", "zzzz", "xy.zy.xzxzxz", "zxzx.xy.zy"])
def test_speech_outside_the_grammar_scores_far_lower(phones):
    assert utterance_score(phones).value < utterance_score("xy.zy").value - 1


def test_silence_gives_no_words_and_a_long_wait_changes_no_score():
    assert utterance_score("." * 50) == (-np.inf, True, ())
    waited = "." * 3000 + "xy.zy" + "." * 100
    assert utterance_score(waited).value == pytest.approx(utterance_score("xy.zy").value, abs=0.02)
    ((text, score),) = streamed(waited)
    assert text == "ab b"
    assert score.value == pytest.approx(utterance_score(waited).value, abs=1e-3)


def test_each_endpoint_begins_a_new_command():
    segments = streamed("..xy.zy" + "." * 20 + "yxyx" + "." * 20 + "xyzy" + "." * 40)
    assert [text for text, _ in segments] == ["ab b", "b ab a", "ab b"]
    assert all(score.complete and score.value > -1 for _, score in segments)


def test_a_silence_within_a_command_must_be_longer_to_end_it():
    assert [text for text, _ in streamed("xy" + "." * 16 + "zy")] == ["ab b"]
    scores = [score for _, score in streamed("xy" + "." * 40 + "zy")]
    assert scores
    assert not any(score.complete and score.value > -1 for score in scores)


def test_without_a_restart_the_sentence_goes_on_over_an_endpoint():
    segments = streamed("xy" + "." * 40 + "zy" + "." * 40, restart=False)
    assert [(text, score.complete) for text, score in segments] == [("ab", False), ("b", True)]


@pytest.mark.parametrize("wait", range(80, 112, 4))
def test_the_limit_on_a_segments_length_does_not_cut_a_command_after_a_long_wait(wait):
    assert [text for text, _ in streamed("." * wait + "y...xy...x" + "." * 20, longest_frames=100)] == ["b ab a"]


def test_sparse_frames_score_as_their_dense_scores():
    rng = np.random.default_rng(0)
    weights = rng.random((6, TOPOLOGY.states)) ** 4
    classes = rng.integers(6, size=(60, 2), dtype=np.int32)
    posteriors = np.sort(rng.random((60, 2), np.float32))[:, ::-1].copy()
    scores = 3 * np.log((posteriors[:, :, None] * weights[classes]).sum(axis=1))
    path = BeamSearch(GRAPH, 60, 1000).best_path(scores)
    stream = LOOP.start()
    stream.advance_sparse(Mixtures(weights, 3), classes, posteriors)
    assert path.labels(GRAPH)
    assert stream.score(path, GRAPH, 60).value == pytest.approx(LOOP.score(path, GRAPH, scores).value, abs=1e-4)
