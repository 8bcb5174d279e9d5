"""The general English language model, against pocketsphinx's own reading of its file."""

import math
from collections import defaultdict

import numpy as np
import pytest

from dsr.errors import DsrError
from dsr.graph.ngram.general_english import model_file, pruned
from dsr.graph.ngram.sphinx_trie import read_bigram

pocketsphinx = pytest.importorskip("pocketsphinx")


@pytest.fixture(scope="module")
def bigram():
    return read_bigram(model_file())


def test_the_probabilities_are_those_that_pocketsphinx_reads(bigram):
    logarithms = pocketsphinx.LogMath()
    peer = pocketsphinx.NGramModel(pocketsphinx.Config(), logarithms, str(model_file()))

    def expected(*words):
        return pytest.approx(
            logarithms.log_to_ln(peer.prob([bigram.words[word] for word in reversed(words)])), abs=1e-3
        )

    rng = np.random.default_rng(0)
    for index in rng.integers(len(bigram.bigrams), size=200):
        assert bigram.bigrams[index] == expected(bigram.first[index], bigram.second[index])
        assert bigram.unigrams[bigram.second[index]] == expected(bigram.second[index])
    first, second = map(bigram.words.index, ("zebra", "whom"))
    assert bigram.backoffs[first] + bigram.unigrams[second] == expected(first, second)


def test_the_pruned_model_keeps_its_sizes_and_sums_to_one_after_every_word(bigram):
    ngrams = pruned(bigram, words=300, bigrams=2000)
    words = [ngram[0] for ngram in ngrams if len(ngram) == 1]
    assert (len(words), len(ngrams)) == (302, 2302)
    assert {("of", "the"), ("<s>", "i")} <= ngrams.keys()
    totals = defaultdict(float)
    for first in words:
        for second in words:
            backed_off = ngrams[first,][1] + ngrams[second,][0]
            totals[first] += math.exp(ngrams.get((first, second), [backed_off])[0])
    assert list(totals.values()) == pytest.approx([1] * len(words), abs=1e-6)


def test_another_file_is_refused(tmp_path):
    (tmp_path / "model.bin").write_bytes(b"mmap lm http://kheafield.com/code")
    with pytest.raises(DsrError, match="Sphinx's trie format"):
        read_bigram(tmp_path / "model.bin")
