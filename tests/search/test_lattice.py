"""k2's lattices against an enumeration of all paths."""

import math

import numpy as np
import pytest
import torch
from tiny import LEXICON, TRIGRAM, sentence_scores, topology

from dsr import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.search.engine import choose_engine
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


def decode(grammar, scores, beam=100.0):
    graph = decoding_graph(grammar, LEXICON, topology())
    weighted = graph.weighted(-np.random.default_rng(0).random(21), insertion_penalty=0.7)
    frames = choose_engine("k2").decoder(weighted, 100, 1000).lattice(scores, beam)
    return Lattice.from_frames(frames, graph, grammar.words, 10), sentence_scores(
        weighted, grammar.words, scores.numpy()
    )


def assert_top_ten(lattice, scores, tolerance):
    found = lattice.nbest(10)
    assert len({text for text, _ in found}) == 10
    assert [score for _, score in found] == pytest.approx(sorted(scores.values())[:-11:-1], abs=tolerance)
    assert [score for _, score in found] == pytest.approx([scores[text] for text, _ in found], abs=tolerance)


@pytest.mark.k2
def test_nbest_lists_are_the_best_sentences(trigram):
    assert_top_ten(*decode(trigram, 2 * torch.randn(4, 7)), tolerance=1e-4)


@pytest.mark.k2
def test_rescoring_replaces_the_language_model(trigram):
    lattice, first = decode(LOOP, 2 * torch.randn(4, 7))
    swapped = {
        text: score - LOOP.log_probability(text.split()) + trigram.log_probability(text.split())
        for text, score in first.items()
    }
    assert_top_ten(lattice.rescored(trigram), swapped, tolerance=0.01)


@pytest.mark.k2
def test_a_narrow_lattice_is_smaller_and_keeps_the_best_path(trigram):
    scores = 2 * torch.randn(4, 7)
    (wide, _), (narrow, _) = decode(trigram, scores), decode(trigram, scores, beam=1.0)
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
