import itertools
import math

import kaldifst
import kaldilm
import numpy as np
import pytest
from tiny import LEXICON, TRIGRAM, all_paths, read_arpa, sentence_scores, topology

from dsr.graph.decision_tree import EDGE, Context, grow_trees, resolve
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import SILENCE_COST
from dsr.graph.limits import GrammarLimits
from dsr.graph.numerator import fewest_frames, numerator_graph
from dsr.graph.topology import Topology, TopologySettings
from dsr.search.beam import viterbi

SENTENCES = [s for length in range(4) for s in itertools.product(LEXICON.pronunciations, repeat=length)]


@pytest.fixture
def trigram(tmp_path):
    (tmp_path / "lm.arpa").write_text(TRIGRAM)
    return tmp_path / "lm.arpa"


def katz(ngrams, history, word):
    if (*history, word) in ngrams:
        return ngrams[(*history, word)][0]
    return ngrams.get(history, (0, 0))[1] + katz(ngrams, history[1:], word)


def test_the_papers_topologies_have_the_papers_sizes():
    words = Topology.create(TopologySettings(units="words", states=16, targets="pseudo_phoneme"), map(str, range(11)))
    assert (words.states, len(words.classes)) == (180, 48)
    for targets, classes in [("phone", 47), ("state", 139)]:
        phones = Topology.create(TopologySettings(units="phones", states=3, targets=targets), map(str, range(45)))
        assert (phones.states, len(phones.classes), len(set(phones.class_units))) == (139, classes, 46)


def test_a_grammar_scores_by_the_back_off_formula(trigram):
    grammar = Grammar.from_file(trigram)
    ngrams = read_arpa(trigram)
    for sentence in SENTENCES:
        padded = ("<s>", *sentence, "</s>")
        expected = sum(katz(ngrams, padded[max(0, n - 2) : n], padded[n]) for n in range(1, len(padded)))
        assert grammar.log_probability(sentence) == pytest.approx(expected, abs=1e-5)
    assert grammar.log_probability(["a", "b"]) == pytest.approx(-0.45 * math.log(10))


def test_the_decoding_graph_agrees_with_kaldis_language_model(trigram, tmp_path):
    """One frame a phone, so each sentence's best path is its best path through Kaldi's G."""
    grammar = Grammar.from_file(trigram)
    hmms = topology()
    symbols = ["<eps>", "<s>", "</s>", "#0", *grammar.words]
    (tmp_path / "words").write_text("".join(f"{word} {number}\n" for number, word in enumerate(symbols)))
    text = kaldilm.arpa2fst(str(trigram), read_symbol_table=str(tmp_path / "words"), disambig_symbol="#0")
    kaldi = kaldifst.compile(text)
    kaldifst.arcsort(kaldi, sort_type="olabel")
    scores = np.zeros((3, hmms.states))
    scores[:, hmms.silence_states] = -np.inf
    found = sentence_scores(decoding_graph(grammar, LEXICON, hmms), grammar.words, scores)
    possible = [s for s in SENTENCES if s and fewest_frames(s, LEXICON, hmms) <= 3]
    assert {text for text, score in found.items() if score > -np.inf} == {" ".join(s) for s in possible}
    for sentence in possible:
        only = kaldifst.make_linear_acceptor([symbols.index(word) for word in sentence])
        path = kaldifst.shortest_path(kaldifst.compose(kaldi, only))
        assert found[" ".join(sentence)] == pytest.approx(-kaldifst.get_linear_symbol_sequence(path)[3].value, abs=0.01)


@pytest.mark.parametrize("limits", [None, GrammarLimits()])
def test_of_equally_likely_homophones_the_first_wins_by_more_than_rounding(limits):
    grammar = Grammar.word_loop(["a", "ay", "b"])
    hmms = topology()
    found = sentence_scores(
        decoding_graph(grammar, LEXICON, hmms, None, limits), grammar.words, np.zeros((1, hmms.states))
    )
    assert 0.005 < found["a"] - found["ay"] < 0.02
    assert found["a"] == pytest.approx(found["b"], abs=0.002)


def test_words_get_their_times_although_their_labels_come_late():
    hmms = topology(states=2)
    words = ["ab", "b"]
    graph = decoding_graph(Grammar.word_loop(words), LEXICON, hmms)
    x, y, z = (list(hmms.units[phone]) for phone in "xyz")
    states = [0, 0, 1, 2, *x, *y, 3, 3, *z, *y, y[1], *x, *y, 0, 2]
    best_path = viterbi(graph, np.where(np.eye(hmms.states)[states], 0, -50.0))
    assert best_path.words(graph, len(states)) == [(0, 4, 8), (1, 10, 15), (0, 15, 19)]
    assert best_path.score == pytest.approx(4 * math.log(1 / 3) - 3 * SILENCE_COST, abs=0.01)


def test_a_numerator_graph_has_each_pronunciation_with_optional_silences():
    hmms = topology()
    graph = numerator_graph(["A", "b"], LEXICON, hmms)
    names = "SSS_xyz"
    spellings = {"".join(names[state] for state in graph.pdf_id[path]) for path in all_paths(graph, 4)}
    assert {"x_zy", "SSxy", "xySS", "x__y", "xxzy"} <= spellings
    assert not {"_xzy", "xzy_", "xSSy", "Sxzy"} & spellings


@pytest.mark.parametrize("words", [[], ["a"], ["ab", "b"], ["b", "unknown"]])
def test_fewest_frames_is_the_shortest_path(words):
    hmms = topology(states=2)
    graph = numerator_graph(words, LEXICON, hmms)
    fewest = fewest_frames(words, LEXICON, hmms)
    assert all_paths(graph, fewest)
    assert fewest == 1 or not all_paths(graph, fewest - 1)


def test_trees_split_by_the_phonetic_class_that_matters_and_resolve_unseen_contexts():
    contexts = [
        Context(state, left, right) for state in (4, 5) for left in ("M", "N", "S", "T") for right in ("IY", EDGE)
    ]
    counts = np.array([[90.0, 10] if c.state == 4 and c.left in "MN" else [10.0, 90] for c in contexts])

    def grow(splits, min_frames):
        def likelihood(pooled):
            return (pooled * np.log(pooled / pooled.sum(axis=1, keepdims=True))).sum(axis=1)

        return grow_trees(contexts, counts.sum(axis=1), counts, likelihood, [4, 5], splits, min_frames)

    trees, parents = grow(splits=1, min_frames=100)
    assert parents == [4, 4, 5]
    tied = {left: resolve(trees[4], left, "OY") for left in ("M", "N", "NG", "S", "T", "F")}
    assert tied["M"] == tied["N"] == tied["NG"] != tied["S"] == tied["T"] == tied["F"]
    assert grow(splits=9, min_frames=401) == ({4: 4, 5: 5}, [4, 5])
