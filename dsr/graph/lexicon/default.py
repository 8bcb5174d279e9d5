"""A lexicon for a corpus that has none: English from the CMU dictionary, and any other language in graphemes."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from dsr.console import log
from dsr.data.normalise import cmu_dictionary_file, lower, match_key, strip_punctuation
from dsr.data.text import Line, read_text
from dsr.graph.lexicon.base import Lexicon
from dsr.graph.lexicon.files import Pronunciation, parse_lexicon

Source = Literal["auto", "cmudict", "letters"]
SOURCES = ("cmudict", "letters")
_ENGLISH_SHARE = 0.9  # of the running words; the dictionary has many foreign words, as names
_SILENT_MARKS = "'-. \u00a0\u202f\u3000"


def default_lexicon(words: Counter[str], source: Source) -> Lexicon:
    """Make the lexicon of the transcripts' counted words, in lower case."""
    headwords = list(map(_headword, words))
    if source != "letters":
        english = cmu_dictionary([*words, *headwords])
        english_share = sum(count for word, count in words.items() if english.find(word)) / words.total()
        if source == "cmudict" or english_share >= _ENGLISH_SHARE:
            log.info("Pronunciations are the CMU dictionary's. If this is not English, add lexicon=letters.")
            headwords = [_english_headword(word, english) for word in words]
            return Lexicon.from_entries((word, phones) for word in headwords for phones in english.variants(word))
        log.info(
            "Only %.0f%% of the words are English, so letters are the units; see lexicon=cmudict.", 100 * english_share
        )
    return Lexicon.from_entries((word, graphemes(word)) for word in headwords)


def _headword(word: str) -> str:
    return lower(strip_punctuation(word)) or word


def _english_headword(word: str, english: Lexicon) -> str:
    """Keep an apostrophe at one end of a word if the dictionary has it, since that tells 'em from em."""
    is_elided = word.lower().strip("'") == _headword(word) and word.lower() in english.pronunciations
    return word.lower() if is_elided else _headword(word)


def graphemes(word: str) -> Pronunciation:
    """Return a word's letters as its pronunciation."""
    return tuple(letter for letter in word if letter not in _SILENT_MARKS) or (word,)


def cmu_dictionary(words: Iterable[str]) -> Lexicon:
    """Read the part of the CMU dictionary that has the words, however they are cased or punctuated."""
    path = cmu_dictionary_file()
    wanted = set(map(match_key, words))
    entries = enumerate(read_text(path).split("\n"), 1)
    lines = (Line(path, number, entry) for number, entry in entries if entry and _key_of(entry) in wanted)
    return Lexicon.from_entries(parse_lexicon(lines))


def _key_of(entry: str) -> str:
    """Find the `match_key` of an entry's word, far more quickly, as the dictionary is in lower-case ASCII."""
    return entry.partition(" ")[0].partition("(")[0].strip("'.-")
