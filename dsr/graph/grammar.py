"""The language model of a server, the G of the textbooks: n-grams, a word loop, a phrase list or JSGF."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np

from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.acceptor import Acceptor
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


@dataclass(frozen=True, eq=False)
class Grammar(Acceptor):
    """A word acceptor that knows what it was made from. In an n-gram model, a node is a history."""

    is_loop: bool = False
    is_rules: bool = False
    """Whether it is a phrase list or JSGF, whose sentences are separate commands."""
    tagger: RuleNetwork | None = None
    """The rules, if they have tags or `GARBAGE`. Their stored version keeps older servers from misreading either."""

    @classmethod
    def word_loop(cls, words: Iterable[str]) -> "Grammar":
        """Any sequence of the words, all equally likely."""
        return cls(**vars(backoff_acceptor(uniform_unigram(words))), is_loop=True)

    @classmethod
    def from_transcripts(cls, transcripts: Iterable[Sequence[str]], lexicon: Lexicon) -> "Grammar":
        """A Witten-Bell bigram, which backs off to every word of the lexicon."""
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
        """An ARPA model, JSGF or a phrase list. With a `lexicon`, it is held to the words of one decoding graph."""
        limits = GrammarLimits()
        content = read_grammar(Path(path), limits, max_ngrams, lexicon.find if lexicon else None)
        if isinstance(content, Rules):
            return cls.from_rules(content, Reader(lexicon, content.language or "en"), limits)
        return cls.from_ngrams(content)

    @classmethod
    def for_lexicon(cls, source: str | Path, lexicon: Lexicon) -> "Grammar":
        """A word loop if `source` is "loop", or else the file, checked against the lexicon."""
        if source == LOOP:
            grammar = cls.word_loop(lexicon.pronunciations)
        else:
            grammar = cls.from_file(Path(source), MAX_NGRAMS, lexicon)
        grammar.check(lexicon, str(source))
        return grammar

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
