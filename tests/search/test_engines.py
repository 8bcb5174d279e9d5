"""Both engines against brute-force enumeration, and against each other on graphs too large for it."""

import sys

import numpy as np
import pytest
import torch
from tiny import ENGINES, LEXICON, all_paths, path_score, random_graph, topology

from dsr import DsrError
from dsr.acoustic import TiedPosteriors
from dsr.channel import TopN
from dsr.estimator import Mlp, Rnn
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.numerator import numerator_graph
from dsr.search.beam import ActiveTokens, BeamSearch, viterbi
from dsr.search.engine import choose_engine
from dsr.training.core.artifacts import new_layer
from dsr.training.core.baum_welch import Examples, baum_welch

HMMS = topology(states=3)
SENTENCES = [("a", "b"), ("ab", "b", "unknown", "a"), ("b",)]


def transcript_graphs():
    return [numerator_graph(words, LEXICON, HMMS) for words in SENTENCES]


def loop_graph():
    return decoding_graph(Grammar.word_loop(["a", "ab", "b"]), LEXICON, HMMS).weighted(
        -np.random.default_rng(0).random(39)
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(8))
def test_total_scores_and_gradients_match_brute_force(engine, seed):
    rng, lengths = np.random.default_rng(seed), [3, 5, 4]
    graphs = [random_graph(rng) for _ in lengths]
    scores, transitions = (
        torch.randn(3, 5, 3, requires_grad=True),
        torch.randn(3 * TRANSITION_TYPES, requires_grad=True),
    )
    expected = []
    for graph, length, utterance in zip(graphs, lengths, scores, strict=True):
        paths = [
            path_score(graph, path, utterance) + transitions[graph.transition[path].tolist()].sum()
            for path in all_paths(graph, length)
        ]
        expected.append(torch.stack(paths).logsumexp(dim=0) if paths else torch.tensor(-torch.inf))
    totals, expected = choose_engine(engine).total_scores(graphs, scores, lengths, transitions), torch.stack(expected)
    torch.testing.assert_close(totals, expected, atol=1e-4, rtol=0)
    gradients = [
        torch.autograd.grad((values * torch.tensor([1.0, -2.0, 0.5]))[expected.isfinite()].sum(), [scores, transitions])
        for values in (totals, expected)
    ]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(8))
def test_best_paths_match_brute_force(engine, seed):
    graph, utterances = random_graph(np.random.default_rng(seed)), [torch.randn(length, 3) for length in (2, 6, 4)]
    for scores, trace in zip(utterances, choose_engine(engine).decoder(graph, 50, 100)(utterances), strict=True):
        paths = all_paths(graph, len(scores))
        assert trace.complete == bool(paths)
        if paths:
            best = max(paths, key=lambda path: path_score(graph, path, scores))
            assert trace.arcs.tolist() == best == viterbi(graph, scores.numpy()).arcs.tolist()
            assert trace.score == pytest.approx(float(path_score(graph, best, scores)), abs=1e-4)


@pytest.mark.k2
def test_the_engines_agree_on_real_topologies():
    scores, results = 3 * torch.randn(3, 120, HMMS.states), []
    graph, lengths = loop_graph(), [70, 120, 33]
    for name in ("builtin", "k2"):
        layer = new_layer(TiedPosteriors(5, HMMS.states), HMMS, choose_engine(name))
        leaf = scores.clone().requires_grad_()
        totals = layer.engine.total_scores(transcript_graphs(), leaf, lengths, layer.transitions())
        totals.sum().backward()
        traces = layer.engine.decoder(graph, 60, 1000)(list(scores))
        results.append(((totals, leaf.grad, layer.transitions.logits.grad), [t.words(graph, 120) for t in traces]))
    torch.testing.assert_close(results[0][0], results[1][0], atol=1e-3, rtol=1e-5)
    assert results[0][1] == results[1][1]
    assert all(results[0][1])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("make", [lambda: Mlp(6, 5, hidden=8), lambda: Rnn(6, 5, feedback=8)])
def test_the_hmm_loss_reaches_the_estimator_through_the_channel(engine, make):
    estimator, channel, features = make(), TopN(5, n=2), torch.randn(3, 40, 6)
    layer = new_layer(TiedPosteriors(5, HMMS.states), HMMS, choose_engine(engine))
    layer.acoustic.logits.data.normal_(std=2)
    optimizer, losses = torch.optim.Adam(estimator.parameters(), 0.02), []
    for _ in range(15):
        optimizer.zero_grad()
        loss = layer.loss(channel(estimator(features)), [40, 40, 25], transcript_graphs())
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    for parameter in [*estimator.parameters(), *layer.parameters()]:
        assert parameter.grad.isfinite().all()
        assert parameter.grad.any()
    assert losses[-1] < losses[0] - 0.1  # only the estimator was changed


@pytest.mark.parametrize("engine", ENGINES)
def test_an_utterance_too_short_for_its_transcript_adds_nothing_to_the_loss(engine):
    layer = new_layer(TiedPosteriors(5, HMMS.states), HMMS, choose_engine(engine))
    layer.acoustic.logits.data.normal_()
    received, graphs = torch.rand(2, 30, 5, requires_grad=True), transcript_graphs()[:2]
    assert layer(received, [30, 4], graphs)[1] == -torch.inf
    loss = layer.loss(received, [30, 4], graphs)
    loss.backward()
    assert loss.item() == pytest.approx(layer.loss(received[:1], [30], graphs[:1]).item())
    assert not received.grad[1].any()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())
    assert layer.loss(received, [2, 4], graphs) == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_baum_welch_raises_the_likelihood_to_where_gradient_descent_stops_too(engine):
    frames, graphs = (2 * torch.randn(3, 60, 5)).softmax(dim=2), transcript_graphs()
    layer = new_layer(TiedPosteriors(5, HMMS.states, floor=1e-8), HMMS, choose_engine(engine))
    likelihoods = baum_welch(
        layer, Examples(dict.fromkeys(range(3), 60), frames.__getitem__, graphs.__getitem__), 40, ""
    )
    assert min(np.diff(likelihoods)) > -2e-3  # smoothed transitions are not quite the maximum
    assert likelihoods[-1] > likelihoods[0] + 0.1
    layer.loss(frames, [60] * 3, graphs).backward()
    assert layer.acoustic.logits.grad.abs().max() < 2e-3


@pytest.mark.parametrize("engine", ENGINES)
def test_decoding_nothing_and_the_impossible_gives_no_words(engine):
    graph, scores = loop_graph(), torch.randn(30, HMMS.states)
    impossible = scores.index_fill(0, torch.tensor([12]), -torch.inf)
    traces = choose_engine(engine).decoder(graph, 30, 100)([scores[:0], impossible, scores])
    assert [bool(trace.words(graph, 30)) for trace in traces] == [False, False, True]


def test_a_long_search_keeps_its_best_path_while_it_frees_links():
    graph, scores = loop_graph(), 3 * torch.randn(6000, HMMS.states).numpy()
    hypotheses = ActiveTokens(BeamSearch(graph, 100, 1000))
    for chunk in np.array_split(scores, 71):
        hypotheses.advance(chunk)
    trace = hypotheses.best_path(finished=True)
    best = np.where(np.arange(graph.nodes) == 0, 0, -np.inf)
    for row in scores:
        arriving, best = best[graph.source] + graph.weight + row[graph.pdf_id], np.full(graph.nodes, -np.inf)
        np.maximum.at(best, graph.target, arriving)
    full = viterbi(graph, scores)
    assert trace.score == pytest.approx((best + graph.final).max(), abs=0.02)
    assert path_score(graph, full.arcs, scores.astype(float)) == pytest.approx(trace.score, abs=0.02)
    assert trace.words(graph, 6000) == full.words(graph, 6000)


@pytest.mark.parametrize("max_active", [1, 2, 5])
@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_a_capped_search_returns_a_real_path(max_active, spread):
    graph, scores = loop_graph(), spread * torch.randn(80, HMMS.states).numpy()
    trace = BeamSearch(graph, 30, max_active, trace_all=True).best_path(scores)
    assert graph.source[trace.arcs].tolist() == [0, *graph.target[trace.arcs[:-1]]]
    ending = graph.final[graph.target[trace.arcs[-1]]] if trace.complete else 0
    along = graph.weight[trace.arcs].sum() + scores[range(80), graph.pdf_id[trace.arcs]].sum()
    assert trace.score == pytest.approx(along + ending, abs=1e-3)


def test_asking_for_k2_without_it_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "dsr.search.k2_engine", None)
    assert choose_engine("auto").name == "builtin"
    with pytest.raises(DsrError, match=r"engine=k2: .*engine=builtin"):
        choose_engine("k2")


@pytest.mark.k2
def test_auto_picks_k2():
    assert choose_engine("auto").name == "k2"
