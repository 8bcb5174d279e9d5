"""Both engines' lattices against an enumeration of all paths."""

import math

import numpy as np
import pytest
import torch
from tiny import ENGINES, LEXICON, TRIGRAM, all_paths, path_score, random_graph, sentence_scores, topology

from dsr import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.search.engine import choose_engine
from dsr.search.frame_lattice import FINAL_ARC
from dsr.search.lattice import Edge, Lattice

LOOP = Grammar.word_loop(LEXICON.pronunciations)
TWO_WAYS = Lattice(
    times=[0.0, 0.4, 0.5, 1.0],
    edges=[
        Edge(0, 1, "a", math.log(0.5), 0),
        Edge(0, 2, "a", math.log(0.2), 0),
        Edge(0, 2, "'b", math.log(0.3), 0),
        Edge(1, 3, "c", 0, 0),
        Edge(2, 3, "c", 0, 0),
    ],
)


@pytest.fixture
def trigram(tmp_path):
    (tmp_path / "lm.arpa").write_text(TRIGRAM)
    return Grammar.from_file(tmp_path / "lm.arpa")


def decode(engine, grammar, scores, lattice_beam=100.0):
    """The word lattice, and the best score of each sentence by enumeration."""
    graph = decoding_graph(grammar, LEXICON, topology())
    weighted = graph.weighted(-np.random.default_rng(0).random(21), insertion_penalty=0.7)
    frames = choose_engine(engine).decoder(weighted, 100, 1000).lattice(scores, lattice_beam)
    lattice = Lattice.from_frames(frames, graph, grammar.words, 10)
    return lattice, sentence_scores(weighted, grammar.words, scores.numpy())


def paths_through(lattice, node=0):
    """The graph's arcs along each path of a state-level lattice."""
    paths = []
    for arc in np.flatnonzero(lattice.source == node):
        graph_arc = int(lattice.graph_arc[arc])
        rests = paths_through(lattice, lattice.target[arc])
        paths += [[]] if graph_arc == FINAL_ARC else [[graph_arc, *rest] for rest in rests]
    return paths


def assert_top_ten(lattice, scores, tolerance):
    found = lattice.nbest(10)
    assert len({text for text, _ in found}) == 10
    assert [score for _, score in found] == pytest.approx(sorted(scores.values())[:-11:-1], abs=tolerance)
    assert [score for _, score in found] == pytest.approx([scores[text] for text, _ in found], abs=tolerance)


@pytest.mark.parametrize("engine", ENGINES)
def test_nbest_lists_are_the_best_sentences(engine, trigram):
    assert_top_ten(*decode(engine, trigram, 2 * torch.randn(4, 7)), tolerance=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_rescoring_replaces_the_language_model(engine, trigram):
    lattice, first = decode(engine, LOOP, 2 * torch.randn(4, 7))
    swapped = {
        text: score - LOOP.log_probability(text.split()) + trigram.log_probability(text.split())
        for text, score in first.items()
    }
    assert_top_ten(lattice.rescored(trigram), swapped, tolerance=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_narrow_lattice_is_smaller_and_keeps_the_best_path(engine, trigram):
    scores = 2 * torch.randn(4, 7)
    (wide, _) = decode(engine, trigram, scores)
    (narrow, _) = decode(engine, trigram, scores, lattice_beam=1.0)
    assert len(narrow.edges) < len(wide.edges) / 3
    assert narrow.best() == wide.best()


def test_a_confidence_adds_up_the_paths_that_have_the_word_there():
    assert [tuple(word) for word in TWO_WAYS.best().words] == [
        ("a", 0.0, 0.4, pytest.approx(0.7)),
        ("c", 0.4, 1.0, pytest.approx(1.0)),
    ]
    assert [text for text, _ in TWO_WAYS.nbest(5)] == ["a c", "'b c"]


def test_rescoring_drops_paths_with_unknown_words_and_refuses_to_drop_all():
    assert [text for text, _ in TWO_WAYS.rescored(Grammar.word_loop(["'B", "C"])).nbest(5)] == ["'b c"]
    with pytest.raises(DsrError, match="allows no path"):
        TWO_WAYS.rescored(Grammar.word_loop(["a"]))


def test_slf_lists_nodes_and_edges_with_quotes_escaped():
    lines = TWO_WAYS.to_slf().splitlines()
    assert lines[1:4] == ["N=4 L=5", "I=0 t=0.00", "I=1 t=0.40"]
    assert lines[8] == r"J=2 S=0 E=2 W=\'b a=-1.204 l=0.000"


@pytest.mark.parametrize("lattice_beam", [0.0, 1.5, np.inf])
@pytest.mark.parametrize("seed", range(6))
def test_a_builtin_lattice_has_just_the_arcs_of_the_paths_within_its_beam(seed, lattice_beam):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    scores = rng.normal(size=(5, 3)).astype(np.float32)
    totals = {tuple(path): path_score(graph, path, scores) for path in all_paths(graph, len(scores))}
    assert totals
    within = [path for path, total in totals.items() if total >= max(totals.values()) - lattice_beam]
    lattice = choose_engine("builtin").decoder(graph, 100, 100).lattice(scores, lattice_beam)
    found = paths_through(lattice)
    assert set(within) <= set(map(tuple, found)) <= set(totals)
    assert {step for path in found for step in enumerate(path)} == {step for path in within for step in enumerate(path)}


@pytest.mark.k2
def test_the_engines_give_the_same_nbest_lists_and_word_posteriors(trigram):
    """With nothing pruned: k2 also keeps some arcs beyond the lattice beam, which moves the posteriors."""
    graph = decoding_graph(trigram, LEXICON, topology(states=3))
    weighted = graph.weighted(-np.random.default_rng(0).random(39))
    scores = 2 * torch.randn(80, 13)
    lists = []
    for engine in ("builtin", "k2"):
        frames = choose_engine(engine).decoder(weighted, 300, 1000).lattice(scores, 200.0)
        lists.append(Lattice.from_frames(frames, graph, trigram.words, 10).nbest(10))
    for (ours, our_score), (theirs, their_score) in zip(*lists, strict=True):
        assert our_score == pytest.approx(their_score, abs=1e-3)
        assert [word[:3] for word in ours.words] == [word[:3] for word in theirs.words]
        confidences = [word.confidence for word in theirs.words]
        assert [word.confidence for word in ours.words] == pytest.approx(confidences, abs=1e-3)


@pytest.mark.parametrize("max_active", [1, 3, 1000])
def test_a_long_pruned_lattice_is_connected_and_its_best_path_is_the_searchs(trigram, max_active):
    graph = decoding_graph(trigram, LEXICON, topology(states=3))
    scores = 3 * torch.randn(1500, 13)
    decoder = choose_engine("builtin").decoder(graph, 30, max_active)
    lattice = Lattice.from_frames(decoder.lattice(scores, 2.0), graph, trigram.words, 10)
    assert_one_start_and_one_end(lattice)
    assert lattice.times[-1] == 15
    if max_active == 1000:  # the two cap their tokens in different ways
        assert lattice.nbest(1)[0][1] == pytest.approx(decoder([scores])[0].score, abs=0.02)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_lattice_of_nothing_and_of_the_impossible_has_no_words(engine):
    graph = decoding_graph(LOOP, LEXICON, topology())
    for scores in (torch.zeros(0, 7), torch.full((3, 7), -torch.inf)):
        frames = choose_engine(engine).decoder(graph, 30, 100).lattice(scores, 5.0)
        assert Lattice.from_frames(frames, graph, LOOP.words, 10).best() == ""


def assert_one_start_and_one_end(lattice):
    nodes = set(range(len(lattice.times)))
    assert nodes - {edge.target for edge in lattice.edges} == {0}
    assert nodes - {edge.source for edge in lattice.edges} == {max(nodes)}


@pytest.mark.parametrize("known", [["a", "c"], ["a", "b", "c"], ["b", "d"], ["a", "d", "b"]])
def test_rescoring_leaves_no_node_behind_where_it_lacks_a_word(known):
    edges = [Edge(0, 1, "a", 0, 0), Edge(0, 2, "b", 0, 0), Edge(1, 3, "c", 0, 0), Edge(2, 3, "d", 0, 0)]
    lattice = Lattice([0.0, 0.4, 0.5, 1.0, 1.0], [*edges, Edge(3, 4, None, 0, 0)])
    rescored = lattice.rescored(Grammar.word_loop(known))
    assert_one_start_and_one_end(rescored)
    assert rescored.to_slf().splitlines()[1] == "N=4 L=3"
