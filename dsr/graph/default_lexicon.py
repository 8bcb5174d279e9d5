"""A lexicon for a corpus that has none: English from the CMU dictionary, and any other language in its letters."""

from collections import Counter
from importlib.metadata import distribution
from pathlib import Path
from typing import Literal

from dsr.console import log
from dsr.data.text import bare
from dsr.graph.lexicon import Lexicon

Source = Literal["auto", "cmudict", "letters"]
SOURCES = ("cmudict", "letters")
_ENGLISH_SHARE = 0.9  # of the running words; the dictionary has many foreign words, as names


def default_lexicon(words: Counter[str], source: Source) -> Lexicon:
    """For the counted words of the transcripts, in lower case."""
    spelled = {word: bare(word).lower() or word for word in words}
    if source != "letters":
        # Its data is under the BSD licence, but the package's code is GPL, and is not imported.
        english = Lexicon.from_file(Path(str(distribution("cmudict").locate_file("cmudict/data/cmudict.dict"))))
        share = sum(count for word, count in words.items() if english.find(word)) / words.total()
        if source == "cmudict" or share >= _ENGLISH_SHARE:
            log.info("Pronunciations are the CMU dictionary's. If this is not English, add lexicon=letters.")
            return Lexicon.from_entries(
                (word, phones) for word in spelled.values() for phones in english.variants(word)
            )
        log.info("Only %.0f%% of the words are English, so letters are the units; see lexicon=cmudict.", 100 * share)
    return Lexicon.from_entries(
        (word, tuple(c for c in word if c not in "'-.") or (word,)) for word in spelled.values()
    )
