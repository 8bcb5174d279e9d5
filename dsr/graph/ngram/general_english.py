"""A general bigram of English, pruned from the language model that the package pocketsphinx holds."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from dsr.errors import DsrError
from dsr.graph.ngram.model import Ngrams
from dsr.graph.ngram.sphinx_trie import Bigram, read_bigram

_FILE = "model/en-us/en-us.lm.bin"
_MARKERS = ("<s>", "</s>")


def model_file() -> Path | None:
    """Find pocketsphinx's language model, without importing the package; None if it is not installed."""
    package = find_spec("pocketsphinx")
    path = Path(package.origin).parent / _FILE if package and package.origin else None
    return path if path and path.is_file() else None


def general_english(words: int, bigrams: int) -> Ngrams:
    """Keep the likeliest words, and the bigrams among them that say the most."""
    path = model_file()
    if not path:
        raise DsrError(
            "this model has no words of its own; give a phrase list, JSGF or an ARPA file with --grammar FILE, "
            "or run `pip install pocketsphinx`, whose general English language model it then uses"
        )
    return pruned(read_bigram(path), words, bigrams)


def pruned(model: Bigram, words: int, bigrams: int) -> Ngrams:
    """Weighted difference pruning (Seymore and Rosenfeld, 1996), with new back-off weights."""
    is_marker = np.isin(model.words, _MARKERS)
    is_kept = np.zeros(len(model.words), bool)
    is_kept[np.argsort(np.where(is_marker, -np.inf, -model.unigrams), kind="stable")[: words + is_marker.sum()]] = True
    unigrams = model.unigrams - np.logaddexp.reduce(model.unigrams[is_kept])

    (candidates,) = np.nonzero(is_kept[model.first] & is_kept[model.second])
    first = model.first[candidates]
    second = model.second[candidates]
    conditional = model.bigrams[candidates]
    # A sentence begins as often as one ends.
    histories = np.where(is_marker, model.unigrams[is_marker].max(), model.unigrams)
    worth = np.exp(histories[first] + conditional) * (conditional - model.backoffs[first] - model.unigrams[second])
    best = np.argsort(-worth, kind="stable")[:bigrams]
    first, second, conditional = first[best], second[best], conditional[best]

    def left_over(log_probabilities: np.ndarray) -> np.ndarray:
        return (1 - np.bincount(first, np.exp(log_probabilities), len(model.words))).clip(min=1e-6)

    backoffs = np.log(left_over(conditional) / left_over(unigrams[second]))
    names = model.words
    ngrams: Ngrams = {(names[word],): (unigrams[word], backoffs[word]) for word in np.flatnonzero(is_kept)}
    for before, word, log_probability in zip(first.tolist(), second.tolist(), conditional.tolist(), strict=True):
        ngrams[names[before], names[word]] = (log_probability, 0.0)
    return ngrams
