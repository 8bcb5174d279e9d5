"""Both engines against brute-force enumeration, and against each other on graphs too large for it."""

import numpy as np
import pytest
import torch
from tiny import ENGINES, LEXICON, all_paths, path_score, random_graph, topology

from dsr.acoustic import TiedPosteriors
from dsr.channel import TopN
from dsr.estimator import Mlp, Rnn
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.numerator import numerator_graph
from dsr.search.beam import ActiveTokens, BeamSearch, Mixtures, viterbi
from dsr.search.engine import choose_engine
from dsr.training.hybrid.artifacts import new_layer
from dsr.training.hybrid.baum_welch import Examples, baum_welch

HMMS = topology(states=3)
SENTENCES = [("a", "b"), ("ab", "b", "unknown", "a"), ("b",)]


def numerator_graphs():
    return [numerator_graph(words, LEXICON, HMMS) for words in SENTENCES]


def loop_graph():
    return decoding_graph(Grammar.word_loop(["a", "ab", "b"]), LEXICON, HMMS).weighted(
        -np.random.default_rng(0).random(39)
    )


def assert_matches_brute_force(totals, graphs, scores, lengths, transitions):
    expected = []
    for graph, length, utterance in zip(graphs, lengths, scores, strict=True):
        paths = [
            path_score(graph, path, utterance) + transitions[graph.transition[path].tolist()].sum()
            for path in all_paths(graph, length)
        ]
        expected.append(torch.stack(paths).logsumexp(dim=0) if paths else torch.tensor(-torch.inf))
    expected = torch.stack(expected)
    torch.testing.assert_close(totals, expected, atol=1e-4, rtol=0)
    factors = torch.tensor([1.0, -2.0, 0.5]).repeat(len(lengths) // 3)
    gradients = [
        torch.autograd.grad((values * factors)[expected.isfinite()].sum(), [scores, transitions])
        for values in (totals, expected)
    ]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(8))
def test_total_scores_and_gradients_match_brute_force(engine, seed):
    rng = np.random.default_rng(seed)
    lengths = [3, 5, 4]
    graphs = [random_graph(rng) for _ in lengths]
    scores = torch.randn(3, 5, 3, requires_grad=True)
    transitions = torch.randn(3 * TRANSITION_TYPES, requires_grad=True)
    totals = choose_engine(engine).total_scores(graphs, scores, lengths, transitions)
    assert_matches_brute_force(totals, graphs, scores, lengths, transitions)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(8))
def test_denominator_scores_and_gradients_match_brute_force(engine, seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 5, 18).tolist()  # more than one vector's lanes
    graph = next(graph for graph in iter(lambda: random_graph(rng), None) if all_paths(graph, lengths[0]))
    scores = torch.randn(18, 5, 3, requires_grad=True)
    transitions = torch.randn(3 * TRANSITION_TYPES, requires_grad=True)
    exempt = torch.zeros(scores.shape, dtype=torch.bool)
    totals = choose_engine(engine).denominator_scores(graph, scores, lengths, transitions, 50, exempt)
    assert_matches_brute_force(totals, [graph] * 18, scores, lengths, transitions)


def test_a_long_denominator_has_the_same_scores_in_lanes_and_within_a_wide_beam(monkeypatch):
    scores = (3 * torch.randn(3, 1500, HMMS.states) - 40).requires_grad_()
    transitions = (-torch.rand(39)).requires_grad_()
    exempt = torch.zeros(scores.shape, dtype=torch.bool)

    def results(beam):
        totals = choose_engine("builtin").denominator_scores(
            loop_graph(), scores, [1500, 40, 700], transitions, beam, exempt
        )
        return totals, *torch.autograd.grad(totals.sum(), [scores, transitions])

    in_lanes = results(beam=1)
    monkeypatch.setattr("dsr.search.autograd._MAX_DENSE_BYTES", 0)
    torch.testing.assert_close(in_lanes, results(beam=100), atol=1e-3, rtol=1e-4)
    assert (results(beam=1)[0] < in_lanes[0] - 1).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(8))
def test_best_paths_match_brute_force(engine, seed):
    graph = random_graph(np.random.default_rng(seed))
    utterances = [torch.randn(length, 3) for length in (2, 6, 4)]
    for scores, best_path in zip(utterances, choose_engine(engine).decoder(graph, 50, 100)(utterances), strict=True):
        paths = all_paths(graph, len(scores))
        assert best_path.complete == bool(paths)
        if paths:
            best = max(paths, key=lambda path: path_score(graph, path, scores))
            assert best_path.arcs.tolist() == best == viterbi(graph, scores.numpy()).arcs.tolist()
            assert best_path.score == pytest.approx(float(path_score(graph, best, scores)), abs=1e-4)


@pytest.mark.k2
def test_the_engines_agree_on_real_topologies():
    scores = 3 * torch.randn(3, 120, HMMS.states)
    results = []
    graph = loop_graph()
    lengths = [70, 120, 33]
    for name in ("builtin", "k2"):
        layer = new_layer(TiedPosteriors(5, HMMS.states), HMMS, choose_engine(name))
        leaf = scores.clone().requires_grad_()
        totals = layer.engine.total_scores(numerator_graphs(), leaf, lengths, layer.transitions())
        totals.sum().backward()
        best_paths = layer.engine.decoder(graph, 60, 1000)(list(scores))
        results.append(
            ((totals, leaf.grad, layer.transitions.logits.grad), [path.words(graph, 120) for path in best_paths])
        )
    torch.testing.assert_close(results[0][0], results[1][0], atol=1e-3, rtol=1e-5)
    assert results[0][1] == results[1][1]
    assert all(results[0][1])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("make", [lambda: Mlp(6, 5, hidden=8), lambda: Rnn(6, 5, feedback=8)])
def test_the_hmm_loss_reaches_the_estimator_through_the_channel(engine, make):
    estimator = make()
    channel = TopN(5, n=2)
    features = torch.randn(3, 40, 6)
    layer = new_layer(TiedPosteriors(5, HMMS.states), HMMS, choose_engine(engine))
    layer.acoustic.logits.data.normal_(std=2)
    optimizer = torch.optim.Adam(estimator.parameters(), 0.02)
    losses = []
    for _ in range(15):
        optimizer.zero_grad()
        loss = layer.loss(channel(estimator(features)), [40, 40, 25], numerator_graphs())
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
    received = torch.rand(2, 30, 5, requires_grad=True)
    graphs = numerator_graphs()[:2]
    assert layer(received, [30, 4], graphs)[1] == -torch.inf
    loss = layer.loss(received, [30, 4], graphs)
    loss.backward()
    assert loss.item() == pytest.approx(layer.loss(received[:1], [30], graphs[:1]).item())
    assert not received.grad[1].any()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())
    assert layer.loss(received, [2, 4], graphs) == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_baum_welch_raises_the_likelihood_to_where_gradient_descent_stops_too(engine):
    frames = (2 * torch.randn(3, 60, 5)).softmax(dim=2)
    graphs = numerator_graphs()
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
    graph = loop_graph()
    scores = torch.randn(30, HMMS.states)
    impossible = scores.index_fill(0, torch.tensor([12]), -torch.inf)
    best_paths = choose_engine(engine).decoder(graph, 30, 100)([scores[:0], impossible, scores])
    assert [bool(best_path.words(graph, 30)) for best_path in best_paths] == [False, False, True]


def test_a_long_search_keeps_its_best_path_while_it_frees_back_pointers():
    graph = loop_graph()
    scores = 3 * torch.randn(6000, HMMS.states).numpy()
    tokens = ActiveTokens(BeamSearch(graph, 100, 1000))
    for chunk in np.array_split(scores, 71):
        tokens.advance(chunk)
    best_path = tokens.best_path(finished=True)
    best = np.where(np.arange(graph.nodes) == 0, 0, -np.inf)
    for row in scores:
        arriving = best[graph.source] + graph.weight + row[graph.pdf_id]
        best = np.full(graph.nodes, -np.inf)
        np.maximum.at(best, graph.target, arriving)
    full = viterbi(graph, scores)
    assert best_path.score == pytest.approx((best + graph.final).max(), abs=0.02)
    assert path_score(graph, full.arcs, scores.astype(float)) == pytest.approx(best_path.score, abs=0.02)
    assert best_path.words(graph, 6000) == full.words(graph, 6000)


@pytest.mark.parametrize("max_active", [1, 2, 5])
@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_a_capped_search_returns_a_real_path(max_active, spread):
    graph = loop_graph()
    scores = spread * torch.randn(80, HMMS.states).numpy()
    best_path = BeamSearch(graph, 30, max_active, trace_all=True).best_path(scores)
    assert graph.source[best_path.arcs].tolist() == [0, *graph.target[best_path.arcs[:-1]]]
    ending = graph.final[graph.target[best_path.arcs[-1]]] if best_path.complete else 0
    along = graph.weight[best_path.arcs].sum() + scores[range(80), graph.pdf_id[best_path.arcs]].sum()
    assert best_path.score == pytest.approx(along + ending, abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_best_path_knows_its_score_before_each_arc(engine):
    graph = loop_graph()
    utterances = [3 * torch.randn(length, HMMS.states) for length in (40, 25)]
    for scores, best_path in zip(utterances, choose_engine(engine).decoder(graph, 60, 1000)(utterances), strict=True):
        arcs = viterbi(graph, scores.numpy()).arcs
        steps = graph.weight[arcs] + scores.numpy()[range(len(arcs)), graph.pdf_id[arcs]]
        np.testing.assert_allclose(best_path.scores, (steps.cumsum() - steps)[best_path.frames], atol=1e-3)


def test_sparse_frames_are_searched_as_their_dense_scores():
    rng = np.random.default_rng(0)
    weights = rng.random((6, HMMS.states)) ** 4
    classes = rng.integers(6, size=(200, 2), dtype=np.int32)
    posteriors = np.sort(rng.random((200, 2), np.float32))[:, ::-1].copy()
    search = BeamSearch(loop_graph(), 20, 1000, trace_all=True)
    tokens = search.start()
    tokens.advance_sparse(Mixtures(weights, 0.8), classes, posteriors)
    dense = search.best_path(0.8 * np.log((posteriors[:, :, None] * weights[classes]).sum(axis=1)))
    assert tokens.best_path(finished=True).arcs.tolist() == dense.arcs.tolist()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("max_active", [1, 30])
def test_a_search_may_keep_very_few_states(engine, max_active):
    graph = random_graph(np.random.default_rng(0))
    (path,) = choose_engine(engine).decoder(graph, 50, max_active)([torch.randn(5, 3)])
    assert np.isfinite(path.score)
