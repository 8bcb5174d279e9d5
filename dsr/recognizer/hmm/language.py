"""Other words for the same HMMs: a grammar, a lexicon or a language model, compiled into a decoding graph."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from dsr import __version__, storage
from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import LOOP, Grammar
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import alphabet_of, pronounce
from dsr.graph.multiband import graph_from_tree
from dsr.graph.ngram.general_english import general_english
from dsr.graph.topology import Topology
from dsr.recognizer.base import GrammarSource
from dsr.recognizer.hmm.options import LanguageOptions
from dsr.storage.cache import cache_folder, made_once

GENERAL = "general"
_FILE_NAME = re.compile(r"[^\n;]*\.(txt|gram|grammar|jsgf|jsg|arpa|lm|gz|bz2|xz)", re.IGNORECASE)
_SHOWN_PRONUNCIATIONS = 20
_STAND_INS = ("yes", "no")
WORDS = 20_000
BIGRAMS = 300_000
_VERSION = 1


@dataclass(frozen=True)
class Language:
    """The fields of an `HmmServer` that say which words it knows."""

    lexicon: Lexicon
    grammar: Grammar
    graph: Graph
    made_pronunciations: Mapping[str, str] = field(default_factory=dict)
    is_general: bool = False
    """Whether these words only stand in for the general English language model, which is too large to store."""

    def general(self, topology: Topology) -> "Language":
        if alphabet_of(self.lexicon, topology) != "arpabet" or self.graph.multiband:
            raise DsrError(f"language_model={GENERAL}: it needs one stream of English phones; give an ARPA file")
        lexicon = Lexicon(pronounce(_STAND_INS, self.lexicon, topology, len(_STAND_INS)).pronunciations)
        grammar = Grammar.word_loop(lexicon.pronunciations)
        return Language(lexicon, grammar, decoding_graph(grammar, lexicon, topology), is_general=True)

    def with_grammar(self, source: GrammarSource, topology: Topology) -> "Language":
        """Words outside the lexicon get pronunciations. A `str` is never opened as a file."""
        compiled = compile_grammar(_checked(source), self.lexicon, topology, self.graph.multiband)
        compiled.grammar.log_warnings()
        # An earlier grammar's guesses are in the lexicon by now, but they are guesses still.
        words = set(map(compiled.lexicon.find, compiled.grammar.words))
        made = {word: phones for word, phones in self.made_pronunciations.items() if word in words}
        return Language(compiled.lexicon, compiled.grammar, compiled.graph, made | compiled.made_pronunciations)

    def with_options(self, options: LanguageOptions, topology: Topology) -> "Language":
        if options.language_model == GENERAL and not Path(GENERAL).is_file() and options.grammar is None:
            if options.lexicon:
                raise DsrError(f"lexicon: language_model={GENERAL} has its own; leave it out, or give an ARPA file")
            return self.general(topology)
        if self.is_general and options.grammar is None and not (options.lexicon and options.language_model):
            if options.language_model in (None, LOOP):
                raise DsrError(
                    "this model has no words of its own; give both a lexicon and a language_model, or a grammar"
                )
            return self.with_grammar(Path(options.language_model), topology)
        if options.grammar is None:
            return self._with_files(options.lexicon, options.language_model, topology)
        if options.language_model:
            raise DsrError("grammar and language_model: each would replace the other; give one")
        language = self
        if options.lexicon:
            # It adds to the model's pronunciations and overrides them, which is how a wrong guess is corrected.
            own = Lexicon.from_file(options.lexicon).spelled_in(topology.units, options.lexicon)
            guesses = {word: phones for word, phones in self.made_pronunciations.items() if not own.find(word)}
            language = Language(self.lexicon.overridden_by(own), self.grammar, self.graph, guesses)
        language = language.with_grammar(_grammar_option(options.grammar), topology)
        language._log_made_pronunciations()
        return language

    def _with_files(
        self, lexicon_file: Path | None, language_model: str | Path | None, topology: Topology
    ) -> "Language":
        """`language_model` is a file or "loop". A word loop that is kept follows the new lexicon."""
        lexicon = self.lexicon
        if lexicon_file:
            lexicon = Lexicon.from_file(lexicon_file).spelled_in(topology.units, lexicon_file)
        if language_model or self.grammar.is_loop:
            grammar = Grammar.for_lexicon(language_model or LOOP, lexicon)
        else:
            grammar = self.grammar
            grammar.check(lexicon, "the model's language model")
        if lexicon_file:
            _warn_of_unused_words(lexicon_file, lexicon, grammar)
        return Language(lexicon, grammar, decoding_graph(grammar, lexicon, topology, self.graph.multiband))

    def _log_made_pronunciations(self) -> None:
        made = list(self.made_pronunciations.items())
        for word, phones in made[:_SHOWN_PRONUNCIATIONS]:
            log.warning("%s is not in the dictionary, and is taken to be pronounced %s", word, phones)
        if len(made) > _SHOWN_PRONUNCIATIONS:
            log.warning("%d more words have guessed pronunciations.", len(made) - _SHOWN_PRONUNCIATIONS)


def _grammar_option(value: object) -> GrammarSource:
    """`grammar=` as users give it: a string of one line is a file's name, unless it is JSGF."""
    if isinstance(value, str) and "\n" not in value and not value.lstrip().startswith("#JSGF"):
        if not os.path.exists(value):  # noqa: PTH110  (it does not mind a name that is too long)
            raise DsrError(f"grammar={value}: no such file; check the path, or give phrases as a list")
        return Path(value)
    return _checked(value)


def _checked(source: object) -> Path | str | list[str]:
    if isinstance(source, os.PathLike):
        return Path(source)
    if isinstance(source, str):
        if _FILE_NAME.fullmatch(source):
            raise DsrError(f"grammar: {source[-80:]!r} looks like a file's name; give the file's text, or a Path")
        return source
    if isinstance(source, Sequence) and all(isinstance(phrase, str) for phrase in source):
        return list(source)
    raise DsrError(f"grammar: this {type(source).__name__} is none; give a file, its text, or a list of phrases")


def _warn_of_unused_words(lexicon_file: Path, lexicon: Lexicon, grammar: Grammar) -> None:
    unused = lexicon.pronunciations.keys() - set(map(lexicon.find, grammar.words))
    if unused:
        message = "%s: %d words, such as %s, are not in the language model; language_model=loop would take them all"
        log.warning(message, lexicon_file, len(unused), min(unused))


def general_language(lexicon: Lexicon, topology: Topology) -> Language:
    """Load general English for a model's own lexicon and HMMs. It is compiled on first use, and then cached."""
    key = storage.fingerprint([__version__, WORDS, BIGRAMS, lexicon, topology])

    def store(draft: Path) -> None:
        storage.save_file(draft, _compiled(lexicon, topology), "language", _VERSION)

    return _stored(made_once(cache_folder("graphs") / f"{key[:16]}.safetensors", store))


def _compiled(lexicon: Lexicon, topology: Topology) -> Language:
    grammar = Grammar.from_ngrams(general_english(WORDS, BIGRAMS))
    log.warning("Compiling a general English language model, once. With a grammar of your own there is no need.")
    new = pronounce([word for word in grammar.words if not lexicon.find(word)], lexicon, topology, WORDS)
    lexicon = Lexicon(lexicon.pronunciations | new.pronunciations)
    return Language(lexicon, grammar, decoding_graph(grammar, lexicon, topology))


@lru_cache(maxsize=1)
def _stored(path: Path) -> Language:
    tree = storage.load_file(path, "language", _VERSION)
    return Language(
        Lexicon.from_tree(tree["lexicon"]), Grammar.from_tree(tree["grammar"]), graph_from_tree(tree["graph"])
    )
