"""Other words for the same HMMs: a new lexicon or language model, compiled into a decoding graph."""

from dataclasses import dataclass
from pathlib import Path

from dsr.console import log
from dsr.graph.grammar import LOOP, Grammar
from dsr.graph.graph import Graph
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import BandGraph
from dsr.graph.multiband_compile import MultibandOptions, server_graph
from dsr.graph.topology import Topology


@dataclass(frozen=True)
class Language:
    lexicon: Lexicon
    grammar: Grammar
    graph: Graph


def changed_language(
    old: Language, topology: Topology, lexicon_file: Path | None, language_model: str | Path | None
) -> Language:
    """`language_model` is an ARPA file or "loop". A word loop that is kept follows the new lexicon."""
    lexicon = old.lexicon
    if lexicon_file:
        lexicon = Lexicon.from_file(lexicon_file).spelled_in(topology.units, lexicon_file)
    if language_model or old.grammar.is_loop:
        grammar = Grammar.for_lexicon(language_model or LOOP, lexicon)
    else:
        grammar = old.grammar
        grammar.check(lexicon, "the model's language model")
    if lexicon_file:
        _warn_of_unused_words(lexicon_file, lexicon, grammar)
    multiband = MultibandOptions(**old.graph.recipe) if isinstance(old.graph, BandGraph) else None
    return Language(lexicon, grammar, server_graph(grammar, lexicon, topology, multiband))


def _warn_of_unused_words(lexicon_file: Path, lexicon: Lexicon, grammar: Grammar) -> None:
    unused = lexicon.pronunciations.keys() - set(map(lexicon.find, grammar.words))
    if unused:
        message = "%s: %d words, such as %s, are not in the language model; language_model=loop would take them all"
        log.warning(message, lexicon_file, len(unused), min(unused))
