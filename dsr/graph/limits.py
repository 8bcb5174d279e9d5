"""How large a lexicon, a language model or a grammar may be. Each limit is checked while the thing is read or built."""

from dataclasses import dataclass

from dsr.errors import DsrError

MAX_WORDS = 65_000
"""The words with a pronunciation in one decoding graph."""
MAX_NGRAMS = 1_500_000
"""The n-grams of one decoding graph."""
MAX_RESCORING_NGRAMS = 30_000_000
MAX_BYTES_PER_NGRAM = 70
"""An ARPA file's text may be this many times its limit of n-grams."""
MAX_LEXICON_LINES = 2_000_000
MAX_LEXICON_BYTES = 1 << 27
MAX_NESTING = 50
"""Brackets within brackets in one rule, and rules within rules."""
MAX_WORD_LENGTH = 100
MAX_PHRASE_LENGTH = 5_000
"""The characters of a list's line, and of bare words in a row in JSGF."""


class GrammarTooLarge(DsrError):
    """A grammar's words or phones come to more arcs than its limits allow."""


@dataclass(frozen=True)
class GrammarLimits:
    """The limits of a phrase list, of JSGF, and of an ARPA model that is given as text."""

    characters: int = 2_000_000
    words: int = 20_000
    """The different written words of a phrase list or of JSGF."""
    expansion: int = 300_000
    """Words, tags and operators once each reference is replaced by its rule, and the arcs that they come to."""
    made_pronunciations: int = 5_000
    graph_arcs: int = 500_000
    """The decoding graph's arcs while each is still a whole phone."""
