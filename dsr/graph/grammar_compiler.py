"""Compiles a user's grammar for a trained model: from its text to a decoding graph. Needs no torch."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from dsr.errors import DsrError
from dsr.graph.decoding import decoding_graph
from dsr.graph.grammar import Grammar
from dsr.graph.grammars.built_in import BUILT_IN
from dsr.graph.grammars.clashes import find_clashes
from dsr.graph.grammars.formats import GrammarSource, name_of, read_grammar
from dsr.graph.grammars.readings import Reader
from dsr.graph.grammars.rules import GARBAGE, Rules
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.lexicon.new_words import add_spellings, alphabet_of, language_of, pronounce
from dsr.graph.limits import MAX_NGRAMS, GrammarLimits, GrammarTooLarge
from dsr.graph.multiband_options import MultibandOptions
from dsr.graph.topology import Topology

_DEFAULT_LIMITS = GrammarLimits()
_FEW_READINGS = 2  # a number with and without its "and"
_MARKER_BRACKETS = ("<", "[", "{", "+", "!")  # of an n-gram model's entries that are not spoken, as <unk> and [noise]


@dataclass(frozen=True, eq=False)
class CompiledGrammar:
    grammar: Grammar
    lexicon: Lexicon
    """The model's, with the grammar's new words."""
    graph: Graph
    made_pronunciations: dict[str, str]
    """Those that are guesses, and should be shown to the user: each word's units, with spaces between."""
    reader: Reader
    """What read a phrase list or JSGF, and has the readings of its texts."""


def compile_grammar(
    source: GrammarSource,
    lexicon: Lexicon,
    topology: Topology,
    multiband: MultibandOptions | None = None,
    limits: GrammarLimits = _DEFAULT_LIMITS,
) -> CompiledGrammar:
    """Build the decoding graph of a phrase list, JSGF or an ARPA model.

    A word that cannot be pronounced is an error in rules, and is left out of an n-gram model with a warning.

    Args:
        source: A `Path` is a file, a string the grammar's text, and a list phrases.
        lexicon: The model's own. Other words get pronunciations in the model's units.
        topology: The model's HMMs.
        multiband: For a model whose bands are searched apart.
        limits: Of the grammar's size.
    """
    alphabet = alphabet_of(lexicon, topology)
    language = language_of(lexicon, alphabet)
    can_add_words = alphabet in ("arpabet", "graphemes")
    content = read_grammar(source, limits, MAX_NGRAMS, lambda word: can_add_words or lexicon.find(word))
    if isinstance(content, Rules):
        compile_rules = partial(
            _compile_rules, content, content.language or language, lexicon, topology, multiband, limits
        )
        try:
            return compile_rules(None)
        except GrammarTooLarge:
            if not any(character.isdecimal() for text in content.texts for character in text.text):
                raise
        content.warnings.append(f"{content.path}: it is so large that each number has only its plainest readings")
        return compile_rules(_FEW_READINGS)

    grammar = Grammar.from_ngrams(content)
    missing = [word for word in grammar.words if not lexicon.find(word) and not word.startswith(_MARKER_BRACKETS)]
    new = pronounce(missing, lexicon, topology, limits.made_pronunciations)
    known = new.added_to(lexicon)
    grammar.check(known, str(name_of(source)))
    # Only kaldifst is quick enough for a large n-gram model, but its graph's size is not known beforehand.
    graph = decoding_graph(grammar, known, topology, multiband, None if isinstance(source, Path) else limits)
    return CompiledGrammar(grammar, known, graph, new.guesses(), Reader(known, language))


def _compile_rules(
    rules: Rules,
    language: str | None,
    lexicon: Lexicon,
    topology: Topology,
    multiband: MultibandOptions | None,
    limits: GrammarLimits,
    max_readings: int | None,
) -> CompiledGrammar:
    if language != "en" and any(path == BUILT_IN for path, _ in rules.named):
        raise DsrError(f"{rules.path}: <dsr.*> is English, and the grammar or its model is not; write your own rules")
    unusable: dict[str, str] = {}
    for _ in range(2):  # the second time without the readings that the model cannot pronounce
        reader = Reader(lexicon, language, rules.texts, unusable, max_readings)
        grammar = Grammar.from_rules(rules, reader, limits)
        missing = [word for word in grammar.words if word != GARBAGE and not lexicon.find(word)]
        new = pronounce(missing, lexicon, topology, limits.made_pronunciations)
        unusable = new.impossible
        if not unusable:
            break
    else:
        word, reason = next(iter(unusable.items()))
        others = f" and {len(unusable) - 1} more" if len(unusable) > 1 else ""
        raise reader.places[word].error(f"{word!r}{others} cannot be recognised, as {reason}")

    add_spellings(new, reader.initialisms, lexicon, topology)
    lexicon = new.added_to(lexicon)
    grammar.check(lexicon, str(rules.path))
    clashes = find_clashes(rules, reader, lexicon, grammar.words)
    if clashes.doubtful:
        reader.leave_out(clashes.doubtful)
        grammar = Grammar.from_rules(rules, reader, limits)
    graph = decoding_graph(grammar, lexicon, topology, multiband, limits)
    warnings = (*rules.warnings, *clashes.warnings)
    return CompiledGrammar(replace(grammar, warnings=warnings), lexicon, graph, new.guesses(), reader)
