"""Language models as weighted word automata: the G of the textbooks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.arpa import END, START, Ngrams, read_arpa
from dsr.graph.lexicon import Lexicon
from dsr.storage import Tree

BACKOFF = -1
LOOP = "loop"
MAX_WORDS, MAX_NGRAMS = 65_000, 1_500_000  # of a decoding graph


@dataclass(frozen=True, eq=False)
class Grammar:
    """A node for each history, node 0 at the sentence's start. Weights are log probabilities."""

    words: list[str]
    source: np.ndarray  # (arc,)
    target: np.ndarray
    word: np.ndarray  # index into `words`, or BACKOFF
    weight: np.ndarray
    final: np.ndarray  # (node,)
    is_loop: bool = False

    @classmethod
    def word_loop(cls, words: Iterable[str]) -> "Grammar":
        """Any sequence of the words, all equally likely."""
        unigrams = [(word,) for word in [*words, END]]
        return replace(cls.from_ngrams(dict.fromkeys(unigrams, (-math.log(len(unigrams)), 0.0))), is_loop=True)

    @classmethod
    def from_transcripts(cls, transcripts: Iterable[Sequence[str]], lexicon: Lexicon) -> "Grammar":
        """A Witten-Bell bigram, which backs off to every word of the lexicon."""
        followers: dict[str, Counter[str]] = defaultdict(Counter)
        for words in transcripts:
            for before, word in pairwise([START, *map(lexicon.find, words), END]):
                if before and word:
                    followers[before][word] += 1
        counts = Counter([*lexicon.pronunciations, END, *(word for seen in followers.values() for word in seen)])
        total = counts.total()
        ngrams: Ngrams = {(word,): (math.log(count / total), 0.0) for word, count in counts.items()}
        for before, seen in followers.items():
            mass = seen.total() + len(seen)
            ngrams[before,] = ngrams.get((before,), (-99.0, 0.0))[0], math.log(len(seen) / mass)
            for word, count in seen.items():
                ngrams[before, word] = math.log((count + len(seen) * counts[word] / total) / mass), 0.0
        return cls.from_ngrams(ngrams)

    @classmethod
    def from_file(cls, path: Path, max_ngrams: float = math.inf) -> "Grammar":
        ngrams = read_arpa(path, max_ngrams)
        if not any(ngram[-1] == END for ngram in ngrams):
            raise DsrError(f"{path}: the language model has no {END}, so no sentence can end; add it as a 1-gram")
        return cls.from_ngrams(ngrams)

    @classmethod
    def from_ngrams(cls, ngrams: Ngrams) -> "Grammar":
        ngrams = {
            ngram: weights for ngram, weights in ngrams.items() if END not in ngram[:-1] and START not in ngram[1:]
        }
        words = sorted({ngram[-1] for ngram in ngrams} - {START, END})
        index = {word: number for number, word in enumerate(words)}
        order = max(map(len, ngrams))
        histories = dict.fromkeys([(START,)[: order - 1], (), *(ngram[:-1] for ngram in ngrams)])
        nodes = {history: node for node, history in enumerate(histories)}

        def arrive(history: tuple[str, ...]) -> tuple[int, float]:
            """The longest part of a history that has a node, and the back-off weights on the way there."""
            history, weight = history[max(0, len(history) - order + 1) :], 0.0
            while history not in nodes:
                history, weight = history[1:], weight + ngrams.get(history, (0.0, 0.0))[1]
            return nodes[history], weight

        arcs, final = [], np.full(len(nodes), -np.inf, np.float32)
        for ngram, (probability, _) in ngrams.items():
            if ngram[-1] == END:
                final[nodes[ngram[:-1]]] = probability
            elif ngram[-1] != START:
                target, weight = arrive(ngram)
                arcs.append((nodes[ngram[:-1]], target, index[ngram[-1]], probability + weight))
        for history, node in nodes.items():
            if history:
                target, weight = arrive(history[1:])
                arcs.append((node, target, BACKOFF, ngrams.get(history, (0.0, 0.0))[1] + weight))
        table = np.array(sorted(arcs)).reshape(-1, 4).T
        source, targets, labels = table[:3].astype(np.int32)
        return cls(words, source, targets, labels, table[3].astype(np.float32), final)

    @classmethod
    def for_lexicon(cls, source: str | Path, lexicon: Lexicon) -> "Grammar":
        """A word loop if `source` is "loop", else the ARPA file. Warns of the words that cannot be recognised."""
        grammar = cls.word_loop(lexicon.pronunciations) if source == LOOP else cls.from_file(Path(source), MAX_NGRAMS)
        grammar.check(lexicon, str(source))
        return grammar

    def check(self, lexicon: Lexicon, name: str) -> None:
        missing = [word for word in self.words if lexicon.find(word) is None]
        if len(missing) == len(self.words):
            raise DsrError(f"{name}: none of its words has a usable pronunciation; give a lexicon that has them")
        if (usable := len(self.words) - len(missing)) > MAX_WORDS or len(self.word) > 2 * MAX_NGRAMS:
            raise DsrError(
                f"language_model={name}: {usable:,} words are too many for one graph (the limits are {MAX_WORDS:,} "
                f"words and {MAX_NGRAMS:,} n-grams); give a smaller lexicon or language model"
            )
        if missing := [word for word in missing if word.lower() != "<unk>"]:
            log.warning(
                "%s: %d words have no usable pronunciation and cannot be recognised, such as %s",
                *(name, len(missing), ", ".join(missing[:5])),
            )

    def step(self, node: int, word: int) -> tuple[int, float]:
        """The node after `word`, an index into `words`, and its log probability. Backs off only where it must."""
        weight = 0.0
        while (node, word) not in self._arcs:
            if (node, BACKOFF) not in self._arcs:
                return node, -math.inf
            node, backoff = self._arcs[node, BACKOFF]
            weight += backoff
        return self._arcs[node, word][0], weight + self._arcs[node, word][1]

    def end(self, node: int) -> float:
        if self.final[node] > -math.inf or (node, BACKOFF) not in self._arcs:
            return float(self.final[node])
        return self._arcs[node, BACKOFF][1] + self.end(self._arcs[node, BACKOFF][0])

    def log_probability(self, sentence: Sequence[str]) -> float:
        node, total = 0, 0.0
        for word in sentence:
            node, weight = self.step(node, self.words.index(word))
            total += weight
        return total + self.end(node)

    @cached_property
    def _arcs(self) -> dict[tuple[int, int], tuple[int, float]]:
        keys = zip(self.source.tolist(), self.word.tolist(), strict=True)
        return dict(zip(keys, zip(self.target.tolist(), self.weight.tolist(), strict=True), strict=True))

    def to_tree(self) -> Tree:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Grammar":
        return cls(**tree)
