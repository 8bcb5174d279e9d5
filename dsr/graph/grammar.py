"""The language model of a server, the G of the textbooks: n-grams, a word loop, a phrase list or JSGF."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from dsr.console import log
from dsr.data.normalise import match_key
from dsr.errors import DsrError
from dsr.graph.acceptor import BACKOFF, Acceptor
from dsr.graph.grammars.determinise import determinise
from dsr.graph.grammars.expand_rules import expand_rules
from dsr.graph.grammars.formats import read_grammar
from dsr.graph.grammars.meaning import Meaning
from dsr.graph.grammars.network import RuleNetwork, StoredNetwork
from dsr.graph.grammars.readings import Reader
from dsr.graph.grammars.rules import GARBAGE, Rules
from dsr.graph.lexicon import Lexicon
from dsr.graph.limits import MAX_NGRAMS, MAX_RESCORING_NGRAMS, MAX_WORDS, GrammarLimits
from dsr.graph.ngram.model import Ngrams, backoff_acceptor, uniform_unigram, witten_bell_bigram

LOOP = "loop"
UNKNOWN_WORD = "<unk>"
_LISTED_WORDS = 5
_LOGGED_WARNINGS = 20


class _OnlyForRules(TypedDict, total=False):
    is_rules: bool
    tagger: StoredNetwork


class StoredGrammar(_OnlyForRules):
    words: list[str]
    source: np.ndarray
    target: np.ndarray
    word: np.ndarray
    weight: np.ndarray
    final: np.ndarray
    is_loop: bool


class Match(NamedTuple):
    """How far a grammar follows a written sentence."""

    is_whole: bool
    taken: int
    """The number of the sentence's words that it follows."""
    labels: list[str]
    """Those as the grammar's own words, with `GARBAGE` for each stretch that it takes."""
    expected: list[str]
    """The words that could come next."""


@dataclass(frozen=True, eq=False)
class Grammar(Acceptor):
    """A word acceptor that knows what it was made from. In an n-gram model, a node is a history."""

    is_loop: bool = False
    is_rules: bool = False
    """Whether it is a phrase list or JSGF, whose sentences are separate commands."""
    tagger: RuleNetwork | None = None
    """The rules, if they have tags or `GARBAGE`. Their stored version keeps older servers from misreading either."""
    warnings: tuple[str, ...] = ()
    """What may not be as its writer meant, such as two lines that sound alike. They are not stored."""

    @classmethod
    def word_loop(cls, words: Iterable[str]) -> "Grammar":
        """Make a grammar of any sequence of the words, all equally likely."""
        return cls(**vars(backoff_acceptor(uniform_unigram(words))), is_loop=True)

    @classmethod
    def from_transcripts(cls, transcripts: Iterable[Sequence[str]], lexicon: Lexicon) -> "Grammar":
        """Estimate a Witten-Bell bigram, which backs off to every word of the lexicon."""
        return cls.from_ngrams(witten_bell_bigram(transcripts, lexicon))

    @classmethod
    def from_ngrams(cls, ngrams: Ngrams) -> "Grammar":
        return cls(**vars(backoff_acceptor(ngrams)))

    @classmethod
    def from_rules(cls, rules: Rules, reader: Reader, limits: GrammarLimits) -> "Grammar":
        network = expand_rules(rules, reader, limits)
        acceptor = determinise(network, rules.path, limits)
        return cls(
            **vars(acceptor), is_rules=True, tagger=network if network.marks or GARBAGE in acceptor.words else None
        )

    @classmethod
    def from_file(cls, path: Path, max_ngrams: int = MAX_RESCORING_NGRAMS, lexicon: Lexicon | None = None) -> "Grammar":
        """Read an ARPA model, JSGF or a phrase list. With a `lexicon`, it is held to the words of one graph."""
        limits = GrammarLimits()
        content = read_grammar(Path(path), limits, max_ngrams, lexicon.find if lexicon else None)
        if isinstance(content, Rules):
            return cls.from_rules(content, Reader(lexicon, content.language or "en", content.texts), limits)
        return cls.from_ngrams(content)

    @classmethod
    def for_lexicon(cls, source: str | Path, lexicon: Lexicon) -> "Grammar":
        """Make a word loop if `source` is "loop", or else read the file, checked against the lexicon."""
        if source == LOOP:
            grammar = cls.word_loop(lexicon.pronunciations)
        else:
            grammar = cls.from_file(Path(source), MAX_NGRAMS, lexicon)
        grammar.check(lexicon, str(source))
        return grammar

    def log_warnings(self) -> None:
        for warning in self.warnings[:_LOGGED_WARNINGS]:
            log.warning("%s", warning)
        if len(self.warnings) > _LOGGED_WARNINGS:
            log.warning("`dsr grammar` lists %d more.", len(self.warnings) - _LOGGED_WARNINGS)

    def check(self, lexicon: Lexicon, name: str) -> None:
        """Refuse a grammar that makes no graph with the lexicon, and warn of words that cannot be recognised."""
        missing = [word for word in self.words if word != GARBAGE and lexicon.find(word) is None]
        usable = len(self.words) - len(missing)
        if not usable:
            raise DsrError(f"{name}: none of its words has a usable pronunciation; give a lexicon that has them")
        if usable > MAX_WORDS or len(self.word) > 2 * MAX_NGRAMS:
            raise DsrError(
                f"language_model={name}: {usable:,} words are too many for one graph (the limits are {MAX_WORDS:,} "
                f"words and {MAX_NGRAMS:,} n-grams); give a smaller lexicon or language model"
            )
        missing = [word for word in missing if word.lower() != UNKNOWN_WORD]
        if not missing:
            return
        examples = ", ".join(missing[:_LISTED_WORDS])
        if self.is_rules:
            raise DsrError(f"{name}: the lexicon lacks {len(missing)} of its words, such as {examples}; add them")
        log.warning(
            "%s: %d words have no usable pronunciation and cannot be recognised, such as %s",
            name,
            len(missing),
            examples,
        )

    @property
    def tag_arcs(self) -> int:
        """The size of what is kept for finding tags, which can be far larger than the decoding graph."""
        return len(self.tagger.target) if self.tagger else 0

    def interpret(self, sentence: Sequence[str]) -> Meaning:
        """Find a sentence's tags and slots, and the words that decide them.

        Args:
            sentence: The words of one whole sentence, with `GARBAGE` where that was passed.

        Returns:
            The meaning of its likeliest parse, which is empty if the grammar does not allow the sentence.
        """
        return self.tagger.interpret(sentence) if self.tagger else Meaning((), {}, (False,) * len(sentence))

    def tags(self, sentence: Sequence[str]) -> tuple[str, ...]:
        """Return the tags that a sentence passes, in order; none if the grammar does not allow it."""
        return self.interpret(sentence).tags

    def match(self, sentence: Sequence[str]) -> Match:
        """Follow written words as far as the grammar allows. `GARBAGE` takes as few of them as it can."""
        garbage = self._labels.get(match_key(GARBAGE))
        # By node, and whether garbage led there: the words that garbage took, and the labels.
        paths: dict[tuple[int, bool], tuple[int, list[str]]] = {(0, False): (0, [])}
        taken = 0
        for word in sentence:
            steps = []
            for (node, in_garbage), (skipped, labels) in paths.items():
                if in_garbage:
                    steps.append((skipped + 1, labels, (node, True)))
                for label in [label for label in (self._labels.get(match_key(word)), garbage) if label is not None]:
                    for target, _ in self.successors(node, label):
                        cost = skipped + (label == garbage)
                        steps.append((cost, [*labels, self.words[label]], (target, label == garbage)))
            if not steps:
                break
            paths = {state: (skipped, labels) for skipped, labels, state in sorted(steps, reverse=True)}
            taken += 1
        ends = [path for (node, _), path in paths.items() if self.end(node) > -math.inf and taken == len(sentence)]
        following = self.word[np.isin(self.source, [node for node, _ in paths]) & (self.word != BACKOFF)]
        expected = sorted({self.words[label] for label in following.tolist()})
        return Match(bool(ends and sentence), taken, min(ends or paths.values())[1], expected)

    @cached_property
    def _labels(self) -> dict[str, int]:
        return {match_key(word): label for label, word in enumerate(self.words)}

    def to_tree(self) -> StoredGrammar:
        tree = StoredGrammar(
            words=self.words,
            source=self.source,
            target=self.target,
            word=self.word,
            weight=self.weight,
            final=self.final,
            is_loop=self.is_loop,
        )
        if self.is_rules:
            tree["is_rules"] = True
        if self.tagger:
            tree["tagger"] = self.tagger.to_tree()
        return tree

    @classmethod
    def from_tree(cls, tree: StoredGrammar) -> "Grammar":
        return cls(
            words=tree["words"],
            source=tree["source"],
            target=tree["target"],
            word=tree["word"],
            weight=tree["weight"],
            final=tree["final"],
            is_loop=tree["is_loop"],
            is_rules=tree.get("is_rules", False),
            tagger=RuleNetwork.from_tree(tree["tagger"]) if "tagger" in tree else None,
        )
