import gzip
import itertools
import math

import kaldifst
import kaldilm
import numpy as np
import pytest
from tiny import LEXICON, TRIGRAM, all_paths, sentence_scores, topology

from dsr import DsrError
from dsr.graph.arpa import read_arpa
from dsr.graph.decision_tree import EDGE, Context, grow_trees, resolve
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import SILENCE_COST
from dsr.graph.lexicon import Lexicon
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
    grammar, ngrams = Grammar.from_file(trigram), read_arpa(trigram)
    for sentence in SENTENCES:
        padded = ("<s>", *sentence, "</s>")
        expected = sum(katz(ngrams, padded[max(0, n - 2) : n], padded[n]) for n in range(1, len(padded)))
        assert grammar.log_probability(sentence) == pytest.approx(expected, abs=1e-5)
    assert grammar.log_probability(["a", "b"]) == pytest.approx(-0.45 * math.log(10))


def test_the_decoding_graph_agrees_with_kaldis_language_model(trigram, tmp_path):
    """One frame a phone, so each sentence's best path is its best path through Kaldi's G."""
    grammar, hmms = Grammar.from_file(trigram), topology()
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


def test_words_get_their_times_although_their_labels_come_late():
    hmms, words = topology(states=2), ["ab", "b"]
    graph = decoding_graph(Grammar.word_loop(words), LEXICON, hmms)
    x, y, z = (list(hmms.units[phone]) for phone in "xyz")
    states = [0, 0, 1, 2, *x, *y, 3, 3, *z, *y, y[1], *x, *y, 0, 2]
    trace = viterbi(graph, np.where(np.eye(hmms.states)[states], 0, -50.0))
    assert trace.words(graph, len(states)) == [(0, 4, 8), (1, 10, 15), (0, 15, 19)]
    assert trace.score == pytest.approx(4 * math.log(1 / 3) - 3 * SILENCE_COST, abs=0.01)


def test_a_transcript_graph_has_each_pronunciation_with_optional_pauses():
    hmms = topology()
    graph, names = numerator_graph(["A", "b"], LEXICON, hmms), "SSS_xyz"
    spellings = {"".join(names[state] for state in graph.pdf_id[path]) for path in all_paths(graph, 4)}
    assert {"x_zy", "SSxy", "xySS", "x__y", "xxzy"} <= spellings
    assert not {"_xzy", "xzy_", "xSSy", "Sxzy"} & spellings


@pytest.mark.parametrize("words", [[], ["a"], ["ab", "b"], ["b", "unknown"]])
def test_fewest_frames_is_the_shortest_path(words):
    hmms = topology(states=2)
    graph, fewest = numerator_graph(words, LEXICON, hmms), fewest_frames(words, LEXICON, hmms)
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


def test_lexicons_in_the_cmu_and_kaldi_styles_read_alike(tmp_path):
    path = tmp_path / "lexicon"
    expected = Lexicon({"READ": (("R", "IY", "D"), ("R", "EH", "D")), "ma": (("m", "a1"),)})
    for text in (
        ";;; c\nREAD  R IY1 D\nREAD(2)  R EH1 D # past\nma m a1",
        "READ\t1.0\tR IY D\n\nREAD 0.5 R EH D\nma m a1",
    ):
        path.write_text(text)
        assert Lexicon.from_file(path) == expected
    path.write_text("READ R IY D\nWRITE\n")
    with pytest.raises(DsrError, match=r"lexicon:2: 'WRITE' has no pronunciation"):
        Lexicon.from_file(path)


def test_arpa_files_may_be_gzipped_or_have_an_empty_top_order(trigram, tmp_path):
    text = TRIGRAM.replace("ngram 3=2", "ngram 3=2\nngram 4=0").replace("\\end\\", "\\4-grams:\n\\end\\")
    (tmp_path / "lm.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode()))
    assert read_arpa(tmp_path / "lm.gz") == read_arpa(trigram)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", "cut short"),
        ("\n\\data\\", "", "not an ARPA"),
        ("-0.4 b a\n", "", "promises 5 2-grams, but there are 4"),
        ("-0.4 b a", "-0,4 b a", ":19: not a 2-gram"),
        ("-0.4 b a", "-0.4 b", ":19: not a 2-gram"),
    ],
)
def test_a_broken_arpa_file_is_refused_with_the_cause(trigram, old, new, message):
    trigram.write_text(TRIGRAM.replace(old, new))
    with pytest.raises(DsrError, match=message):
        read_arpa(trigram)
