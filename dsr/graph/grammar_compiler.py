"""Compiles a user's grammar for a trained model: from its text to a decoding graph. Needs no torch."""

from dataclasses import dataclass
from pathlib import Path

from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.grammars.formats import GrammarSource, name_of, read_grammar
from dsr.graph.grammars.readings import Reader
from dsr.graph.grammars.rules import GARBAGE, Rules
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import alphabet_of, language_of, pronounce
from dsr.graph.limits import MAX_NGRAMS, GrammarLimits
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.topology import Topology

_DEFAULT_LIMITS = GrammarLimits()
_MARKER_BRACKETS = ("<", "[", "{", "+", "!")  # of an n-gram model's entries that are not spoken, as <unk> and [noise]


@dataclass(frozen=True, eq=False)
class CompiledGrammar:
    grammar: Grammar
    lexicon: Lexicon
    """The model's, with the grammar's new words."""
    graph: Graph
    made_pronunciations: dict[str, str]
    """Those that are guesses, and should be shown to the user: each word's units, with spaces between."""


def compile_grammar(
    source: GrammarSource,
    lexicon: Lexicon,
    topology: Topology,
    multiband: MultibandOptions | None = None,
    limits: GrammarLimits = _DEFAULT_LIMITS,
) -> CompiledGrammar:
    """The graph of a phrase list, JSGF or an ARPA model. A `Path` is a file, a string the text, and a list phrases.

    A word that cannot be pronounced is an error in rules, and is left out of an n-gram model with a warning.
    """
    name = name_of(source)
    alphabet = alphabet_of(lexicon, topology)
    can_add_words = alphabet in ("arpabet", "graphemes")
    content = read_grammar(source, limits, MAX_NGRAMS, lambda word: can_add_words or lexicon.find(word))
    if isinstance(content, Rules):
        language = content.language or language_of(lexicon, alphabet)
        grammar = Grammar.from_rules(content, Reader(lexicon, language), limits)
    else:
        grammar = Grammar.from_ngrams(content)

    missing = [word for word in grammar.words if word != GARBAGE and not lexicon.find(word)]
    if not grammar.is_rules:
        missing = [word for word in missing if not word.startswith(_MARKER_BRACKETS)]
    new = pronounce(missing, lexicon, topology, limits.made_pronunciations)
    if grammar.is_rules and new.impossible:
        word, reason = next(iter(new.impossible.items()))
        others = f" and {len(new.impossible) - 1} more" if len(new.impossible) > 1 else ""
        raise DsrError(f"{name}: {word!r}{others} cannot be recognised, as {reason}")
    if new.pronunciations:
        lexicon = Lexicon(lexicon.pronunciations | new.pronunciations)
    grammar.check(lexicon, str(name))

    # Only kaldifst is quick enough for a large n-gram model, but its graph's size is not known beforehand.
    is_unbounded = isinstance(source, Path) and not grammar.is_rules
    graph = decoding_graph(grammar, lexicon, topology, multiband, None if is_unbounded else limits)
    made = {word: " ".join(new.pronunciations[word][0]) for word in new.made}
    return CompiledGrammar(grammar, lexicon, graph, made)
