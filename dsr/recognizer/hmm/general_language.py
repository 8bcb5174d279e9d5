"""The general English language model, compiled for a model's HMMs on first use and then kept in the user's cache."""

from functools import lru_cache
from pathlib import Path

from dsr import __version__, storage
from dsr.console import log
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import pronounce
from dsr.graph.multiband import graph_from_tree
from dsr.graph.ngram.general_english import general_english
from dsr.graph.topology import Topology
from dsr.recognizer.hmm.language import Language
from dsr.storage.cache import cache_folder, made_once

WORDS = 20_000
BIGRAMS = 300_000
_VERSION = 1


def general_language(lexicon: Lexicon, topology: Topology) -> Language:
    """`lexicon` is the model's own, and shows which phones it has."""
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
