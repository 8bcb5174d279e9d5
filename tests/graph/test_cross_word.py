import itertools

import numpy as np
import pytest
import torch
from tiny import LEXICON, TRIGRAM, all_paths, topology

from dsr.errors import DsrError
from dsr.graph.decision_tree import EDGE, Question, resolve
from dsr.graph.decoding import decoding_graph
from dsr.graph.denominator import phone_lm_graph
from dsr.graph.grammar import Grammar
from dsr.graph.graph import FORWARD, TRANSITION_TYPES
from dsr.graph.limits import GrammarLimits
from dsr.graph.numerator import numerator_graph
from dsr.graph.topology import Topology
from dsr.training.hybrid.steps.state_tying import TriphoneContexts

PHONES = "xyz"
NEIGHBOURS = [EDGE, *PHONES]
SHORT_PAUSE = 3
FRAMES = 4


def triphones(across_words):
    """One state for each phone between each pair of neighbours."""
    monophones = topology()
    parents = list(monophones.silence_states)

    def tree(side, branches):
        node = branches[-1]
        for phone, branch in zip(NEIGHBOURS[:-1], branches[:-1], strict=True):
            node = Question(side, (phone,), branch, node)
        return node

    def leaf(state):
        parents.append(state)
        return len(parents) - 1

    trees = {
        state: tree("left", [tree("right", [leaf(state) for _ in NEIGHBOURS]) for _ in NEIGHBOURS])
        for (state,) in monophones.units.values()
    }
    return monophones.tied(trees, parents, across_words)


def best_weights(graph, frames):
    """Of each sequence of states and word labels, for the paths with one frame a state and no long pause."""
    best = {}
    for path in all_paths(graph, frames):
        if (graph.transition[path] % TRANSITION_TYPES == FORWARD).all() and graph.pdf_id[path].min() >= SHORT_PAUSE:
            key = (tuple(graph.pdf_id[path].tolist()), tuple(label for label in graph.word[path] if label >= 0))
            weight = graph.weight[path].sum() + graph.final[graph.target[path[-1]]]
            best[key] = max(best.get(key, -np.inf), weight)
    return best


def seen_across_words(states, hmms):
    """The states of word-internal triphones, with each left neighbour replaced by the phone that came before."""
    contexts = {
        resolve(hmms.units[phone][0], left, right): (phone, right)
        for phone, left, right in itertools.product(PHONES, NEIGHBOURS, NEIGHBOURS)
    }
    before = EDGE
    for state in states:
        phone, right = contexts.get(state, (EDGE, None))
        yield resolve(hmms.units[phone][0], before, right) if phone else state
        before = phone


@pytest.fixture
def compilers(tmp_path):
    (tmp_path / "lm.arpa").write_text(TRIGRAM)
    grammar = Grammar.from_file(tmp_path / "lm.arpa")
    return {
        "numerator": lambda hmms: numerator_graph(["a", "b", "a"], LEXICON, hmms),
        "numerator with garbage": lambda hmms: numerator_graph(["ab", "unknown"], LEXICON, hmms),
        "denominator": lambda hmms: phone_lm_graph([["a", "b"], ["ab", "a"]], LEXICON, hmms),
        "composed": lambda hmms: decoding_graph(grammar, LEXICON, hmms),
        "prefix trees": lambda hmms: decoding_graph(grammar, LEXICON, hmms, limits=GrammarLimits()),
    }


@pytest.mark.parametrize("name", ["numerator", "numerator with garbage", "denominator", "composed", "prefix trees"])
def test_the_paths_and_weights_stay_and_first_phones_see_the_word_before(compilers, name):
    within = triphones(across_words=False)
    frames = 3 if name in ("composed", "prefix trees") else FRAMES
    paths = best_weights(compilers[name](within), frames)
    expected = {(tuple(seen_across_words(states, within)), words): weight for (states, words), weight in paths.items()}
    assert expected.keys() != paths.keys()
    assert best_weights(compilers[name](triphones(across_words=True)), frames) == pytest.approx(expected, abs=0.01)


def test_a_monophone_alignment_becomes_a_path_of_the_numerator():
    words = ["ab", "b"]
    tied = triphones(across_words=True)
    contexts = TriphoneContexts(topology(), across_words=True)
    monophones = numerator_graph(words, LEXICON, topology())
    across = numerator_graph(words, LEXICON, tied)
    converted = set()
    for path in all_paths(monophones, 5):
        alignment = torch.tensor(np.stack([monophones.transition[path], monophones.boundary[path]], axis=1))
        converted.add(tuple(contexts.in_tied_states(alignment, tied)[:, 0].tolist()))
    assert converted == {tuple(across.transition[path].tolist()) for path in all_paths(across, 5)}


def test_the_limit_counts_the_copies_for_each_left_neighbour():
    loop = Grammar.word_loop(list(LEXICON.pronunciations))
    limits = GrammarLimits(graph_arcs=20)
    decoding_graph(loop, LEXICON, triphones(across_words=False), limits=limits)
    with pytest.raises(DsrError, match="over 20 phone arcs"):
        decoding_graph(loop, LEXICON, triphones(across_words=True), limits=limits)


@pytest.mark.parametrize("across_words", [False, True])
def test_a_stored_topology_keeps_its_contexts(across_words):
    hmms = triphones(across_words)
    assert Topology.from_tree(hmms.to_tree()) == hmms
