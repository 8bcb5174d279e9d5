"""Back-off n-gram models: estimating a bigram, and turning any of them into an acceptor."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from dsr.graph.acceptor import BACKOFF, Acceptor, Arc
from dsr.graph.lexicon import Lexicon

History = tuple[str, ...]
Ngrams = dict[tuple[str, ...], tuple[float, float]]
"""Each n-gram's log probability and log back-off weight, in natural logarithms."""

START = "<s>"
END = "</s>"
_NEVER = -99.0  # the log probability that ARPA files give to START


def uniform_unigram(words: Iterable[str]) -> Ngrams:
    """Make each word and the sentence's end equally likely."""
    unigrams = [(word,) for word in [*words, END]]
    return dict.fromkeys(unigrams, (-math.log(len(unigrams)), 0.0))


def witten_bell_bigram(transcripts: Iterable[Sequence[str]], lexicon: Lexicon) -> Ngrams:
    """Estimate an interpolated Witten-Bell bigram, which backs off to every word of the lexicon."""
    successors: dict[str, Counter[str]] = defaultdict(Counter)
    for words in transcripts:
        for previous, word in pairwise([START, *map(lexicon.find, words), END]):
            if previous and word:
                successors[previous][word] += 1

    # A word's unigram count is one more than the number of different words that it has followed.
    unigram_counts = Counter([*lexicon.pronunciations, END])
    for seen in successors.values():
        unigram_counts.update(seen.keys())
    total = unigram_counts.total()
    ngrams: Ngrams = {(word,): (math.log(count / total), 0.0) for word, count in unigram_counts.items()}

    for previous, seen in successors.items():
        mass = seen.total() + len(seen)
        log_probability = _NEVER if previous == START else ngrams[previous,][0]
        ngrams[previous,] = (log_probability, math.log(len(seen) / mass))
        for word, count in seen.items():
            interpolated = count + len(seen) * unigram_counts[word] / total
            ngrams[previous, word] = (math.log(interpolated / mass), 0.0)
    return ngrams


def backoff_acceptor(ngrams: Ngrams) -> Acceptor:
    """Build the acceptor with a node for each history, node 0 at the sentence's start."""
    ngrams = {ngram: weights for ngram, weights in ngrams.items() if END not in ngram[:-1] and START not in ngram[1:]}
    words = sorted({ngram[-1] for ngram in ngrams} - {START, END})
    word_numbers = {word: number for number, word in enumerate(words)}
    longest_history = max(map(len, ngrams)) - 1
    start_history = (START,) if longest_history else ()
    histories = dict.fromkeys([start_history, (), *(ngram[:-1] for ngram in ngrams)])
    nodes = {history: node for node, history in enumerate(histories)}

    def backoff_weight(history: History) -> float:
        return ngrams[history][1] if history in ngrams else 0.0

    def node_of(history: History) -> tuple[int, float]:
        """Find the node of the longest suffix of a history that has one, and the back-off weights on the way there."""
        history = history[max(0, len(history) - longest_history) :]
        weight = 0.0
        while history not in nodes:
            weight += backoff_weight(history)
            history = history[1:]
        return nodes[history], weight

    arcs: list[Arc] = []
    final = [-math.inf] * len(nodes)
    for ngram, (log_probability, _) in ngrams.items():
        source = nodes[ngram[:-1]]
        if ngram[-1] == END:
            final[source] = log_probability
        elif ngram[-1] != START:
            target, weight = node_of(ngram)
            arcs.append((source, target, word_numbers[ngram[-1]], log_probability + weight))
    for history, source in nodes.items():
        if history:
            target, weight = node_of(history[1:])
            arcs.append((source, target, BACKOFF, backoff_weight(history) + weight))
    return Acceptor.from_arcs(words, arcs, final)
