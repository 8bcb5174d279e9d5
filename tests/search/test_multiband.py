"""Product graphs and the two-level search, against each other and against the plain search."""

import itertools

import numpy as np
import pytest
import torch
from tiny import ENGINES

from dsr import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import TRANSITION_TYPES
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import graph_from_tree
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.topology import Topology, TopologySettings
from dsr.search.beam import BeamSearch
from dsr.search.engine import choose_engine
from dsr.search.two_level import TwoLevelSearch

LEXICON = Lexicon.from_entries([("ab", ("a", "b")), ("ab", ("b",)), ("ba", ("b", "a")), ("aa", ("a", "a"))])
GRAMMAR = Grammar.from_ngrams(
    {(word,): (-1.4, -0.3) for word in ("<s>", "</s>", "ab", "ba", "aa")} | {("ab", "ba"): (-0.1, 0.0)}
)


def two_phones(skips=False):
    return Topology.create(TopologySettings(units="phones", states=2, targets="state", skips=skips), "ab")


def random_problem(seed, bands, frames=14):
    """Each band's scores, and the transitions' log probabilities."""
    rng = np.random.default_rng(seed)
    topology = two_phones()
    scores = rng.normal(0, 2, (frames, bands, topology.states)).astype(np.float32)
    scores[:, :, topology.silence_states] -= 1.5  # or most paths would be silence
    transitions = np.log(rng.uniform(0.2, 0.8, TRANSITION_TYPES * topology.states)).astype(np.float32)
    return scores, transitions


def search(multiband, scores, transitions, skips=False, engine=None):
    """The best path's score and words."""
    graph = decoding_graph(GRAMMAR, LEXICON, two_phones(skips), multiband).weighted(transitions, 0.3)
    if graph.kind == "two_level":
        path = TwoLevelSearch(graph).best_path(scores)
    elif engine:
        (path,) = choose_engine(engine).decoder(graph, 1000, 10_000)([graph.emissions(torch.from_numpy(scores))])
    else:
        path = BeamSearch(graph, np.inf, graph.nodes).best_path(graph.emissions(scores))
    return path.score, path.words(graph, len(scores))


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_asynchrony_is_the_frame_wise_merge_and_two_levels_on_one_band_are_viterbi(seed, skips):
    scores, transitions = random_problem(seed, bands=3)
    score, words = search(None, scores.sum(axis=1), transitions, skips)
    assert words
    merged = (pytest.approx(score, abs=1e-3), words)
    assert search(MultibandOptions(3, 0), scores, transitions, skips) == merged
    assert search(MultibandOptions(3, 2, leads=[]), scores, transitions, skips) == merged
    assert search(MultibandOptions(1, None), scores.sum(axis=1, keepdims=True), transitions, skips) == merged


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(3))
def test_a_product_graph_without_limits_finds_what_the_two_level_search_finds(seed, engine):
    scores, transitions = random_problem(seed, bands=2, frames=20)
    scores[:, :, :3] -= 50  # the bands keep step in `sil` only in the product
    score, words = search(MultibandOptions(2, None), scores, transitions)
    assert search(MultibandOptions(2, 3), scores, transitions, engine=engine) == (pytest.approx(score, abs=1e-3), words)
    by_asynchrony = [search(MultibandOptions(2, limit), scores, transitions)[0] for limit in range(4)]
    assert np.diff(by_asynchrony).min() > -1e-4
    assert by_asynchrony[0] < by_asynchrony[-1] - 0.1


@pytest.mark.parametrize(
    ("multiband", "kind"),
    [(None, "plain"), (MultibandOptions(2, 1), "product"), (MultibandOptions(2, None), "two_level")],
)
def test_a_stored_graph_keeps_its_kind_and_options(multiband, kind):
    stored = decoding_graph(GRAMMAR, LEXICON, two_phones(), multiband).to_tree()
    assert ("recipe" in stored) == (multiband is not None)
    graph = graph_from_tree(stored)
    assert graph.kind == kind
    assert graph.multiband == multiband


def test_only_the_permitted_asynchronous_transitions_are_taken_and_only_one_way():
    graph = decoding_graph(GRAMMAR, LEXICON, two_phones(), MultibandOptions(2, 3, leads=[(5, 6, 1, 0)]))
    assert [states for states in graph.tuples.tolist() if states[0] != states[1]] == [[5, 6]]


def test_garbage_pruning_thins_the_lattice_and_keeps_a_path():
    scores, transitions = random_problem(0, bands=2, frames=40)
    graphs = [decoding_graph(GRAMMAR, LEXICON, two_phones(), MultibandOptions(2, None, garbage=n)) for n in (None, 10)]
    whole, pruned = (TwoLevelSearch(graph.weighted(transitions)) for graph in graphs)
    assert 40 <= len(pruned.word_matches(scores)[0]) < 10 * 40 < len(whole.word_matches(scores)[0])
    assert whole.best_path(scores).score >= pruned.best_path(scores).score > whole.best_path(scores).score - 3


def test_a_product_past_the_limit_is_refused_before_it_is_built():
    lexicon = Lexicon.from_entries(("".join(word), word) for word in itertools.product("ab", repeat=7))
    with pytest.raises(DsrError, match=r"about 5,\d{3},\d{3} arcs"):
        decoding_graph(Grammar.word_loop(lexicon.pronunciations), lexicon, two_phones(), MultibandOptions(4, 3))
