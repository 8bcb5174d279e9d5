"""Small graphs, and what brute force says about them."""

import numpy as np
import pytest

from dsr.graph.grammars.formats import read_grammar
from dsr.graph.graph import TRANSITION_TYPES, Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.limits import GrammarLimits
from dsr.graph.topology import Topology, TopologySettings

ENGINES = ["builtin", pytest.param("k2", marks=pytest.mark.k2)]

# Homophones, a word that begins another, and two pronunciations of one word.
LEXICON = Lexicon({"a": (("x",),), "ay": (("x",),), "ab": (("x", "y"),), "b": (("y",), ("z", "y"))})

TRIGRAM = """A preamble, which mentions \\data\\ in passing.
\\data\\
ngram 1=6
ngram 2=5
ngram 3=2

\\1-grams:
-99 <s> -0.4
-0.9 </s>
-0.7 a -0.5
-1.3 ay
-0.8 ab -0.3
-0.6 b -0.6

\\2-grams:
-0.3 <s> a -0.2
-0.5 <s> b
-0.2 a b -0.3
-0.4 b a
-0.3 b </s>

\\3-grams:
-0.05 <s> a b
-0.1 a b </s>
\\end\\
"""


def topology(states=1):
    return Topology.create(TopologySettings(units="phones", states=states, targets="phone"), "xyz")


def random_graph(rng, nodes=4, arcs=10, states=3):
    source = np.sort(np.concatenate([np.arange(nodes), rng.integers(nodes, size=arcs - nodes)]))
    final = np.where(rng.random(nodes) < 0.6, -rng.random(nodes), -np.inf)
    final[rng.integers(nodes)] = -0.5
    return Graph(
        offsets=np.searchsorted(source, np.arange(nodes + 1)).astype(np.int32),
        target=rng.integers(nodes, size=arcs, dtype=np.int32),
        transition=rng.integers(TRANSITION_TYPES * states, size=arcs, dtype=np.int32),
        word=np.arange(arcs, dtype=np.int32),
        boundary=np.ones(arcs, np.int8),
        weight=-rng.random(arcs, np.float32),
        final=final.astype(np.float32),
    )


def all_paths(graph, frames, node=0):
    """Every sequence of `frames` arcs that ends in a final node."""
    if not frames:
        return [[]] if np.isfinite(graph.final[node]) else []
    arcs = range(graph.offsets[node], graph.offsets[node + 1])
    return [[arc, *rest] for arc in arcs for rest in all_paths(graph, frames - 1, graph.target[arc])]


def path_score(graph, path, scores):
    """Works on arrays and on tensors."""
    fixed = float(graph.weight[path].sum() + graph.final[graph.target[path[-1]]])
    return fixed + scores[list(range(len(path))), graph.pdf_id[path].tolist()].sum()


def sentence_scores(graph, words, scores):
    """The best score of each word sequence."""
    best = {}
    for path in all_paths(graph, len(scores)):
        sentence = " ".join(words[label] for label in graph.word[path] if label >= 0)
        best[sentence] = max(best.get(sentence, -np.inf), float(path_score(graph, path, scores)))
    return best


def read_arpa(path, max_ngrams=1000):
    return read_grammar(path, GrammarLimits(), max_ngrams, None)
