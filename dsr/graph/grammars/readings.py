"""How the written tokens of a grammar are spoken."""

import re

from dsr.data.normalise import spoken_words
from dsr.graph.grammars.rules import Text
from dsr.graph.lexicon import Lexicon
from dsr.graph.limits import MAX_WORD_LENGTH

Readings = tuple[tuple[str, ...], ...]


class Reader:
    """Gives a token's readings in the lexicon's spelling. With no `language`, digits are not spelled out."""

    def __init__(self, lexicon: Lexicon | None, language: str | None) -> None:
        self._lexicon = lexicon or Lexicon({})
        self._language = language
        cased = [word for word in self._lexicon.pronunciations if word.upper() != word.lower() and word[0].isalpha()]
        self._is_upper_case = 2 * sum(word.isupper() for word in cased) > len(cased)

    def __call__(self, text: Text) -> list[Readings]:
        if max(map(len, text.text.split()), default=0) > MAX_WORD_LENGTH:
            raise text.place.error(f"a word of over {MAX_WORD_LENGTH} characters; split it up")
        return [tuple(map(tuple, self._token(token))) for token in text.text.split()]

    def _token(self, token: str) -> list[list[str]]:
        """One reading, and for an English number with "and" in it also the one without."""
        words = [self._spelling(word) for word in spoken_words(token, self._language, self._lexicon.find)]
        if self._language != "en" or not re.fullmatch(r"\W*\d[\d,.]*(st|nd|rd|th)?\W*", token):
            return [words]
        shorter = [word for word in words if word.lower() != "and"]
        return [words] if shorter == words else [words, shorter]

    def _spelling(self, word: str) -> str:
        """A new word is written in capitals if the lexicon's are."""
        if word in self._lexicon.pronunciations or not self._is_upper_case:
            return word
        return word.upper() if word.upper().lower() == word else word
