"""How the texts of a grammar are spoken, in the words of a model's lexicon."""

import re
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise

from dsr.data.normalise import lower, spoken_words
from dsr.errors import DsrError
from dsr.graph.grammars.built_in import BUILT_IN
from dsr.graph.grammars.english.scanner import Style, read_english
from dsr.graph.grammars.english.values import MINUS_SIGNS, SCALES
from dsr.graph.grammars.rules import Place, Text
from dsr.graph.lexicon import Lexicon
from dsr.graph.limits import MAX_PHRASE_LENGTH, MAX_WORD_LENGTH

Readings = tuple[tuple[str, ...], ...]
"""The sequences of words that a part of a text may be spoken as, the plainest first."""

_LONG_WORD = re.compile(rf"[^ ]{{{MAX_WORD_LENGTH + 1}}}")
_MINUS = re.compile(rf"[{MINUS_SIGNS}](?=\d)")
# What only English is read with. Elsewhere it would be dropped as punctuation, or taken for a word.
_UNREAD = re.compile(
    r"""\d\ ?[-/]\ ?\d | \d\.\d+\.\d\d?\b | (?<!\w)[.,\#]\d    # a range, a fraction, dotted numbers, .5 and #5
      | \d\ ?[%‰°] | (?<!\S)-(?:$|\W\d)                       # a unit, or a minus apart from its digits
      | \d\.\.\d | (?<!\d):\S                                 # Rhasspy's notation""",
    re.VERBOSE,
)
_SUM_AT_END = re.compile(r"[$£€]\d[\d.,]*$")


class Reader:
    """Cuts a grammar's texts into parts, and gives the readings of each in the lexicon's spelling.

    Args:
        lexicon: Its words stay whole, even those with digits or signs.
        language: With none, digits are not spelled out.
        texts: All of the grammar's, since their style shows what capitals and dashes mean.
        unusable: Words that the model cannot pronounce. A reading with one is left out if the part has another.
        max_readings: Of each part.
    """

    def __init__(
        self,
        lexicon: Lexicon | None,
        language: str | None,
        texts: Sequence[Text] = (),
        unusable: Container[str] = (),
        max_readings: int | None = None,
    ) -> None:
        self._lexicon = lexicon or Lexicon({})
        self._language = language
        self._unusable = unusable
        self._max_readings = max_readings
        cased = [word for word in self._lexicon.pronunciations if word.upper() != word.lower() and word[0].isalpha()]
        self._is_upper_case = 2 * sum(word.isupper() for word in cased) > len(cased)
        own = " ".join(text.text for text in texts if text.place.path != BUILT_IN)
        self._style = Style(own.isupper(), re.search(r"\+(?: |$)", own) is not None)
        for first, second in pairwise(texts):
            if second.text.lower().startswith(tuple(SCALES)) and _SUM_AT_END.search(first.text):
                raise second.place.error(
                    f"{second.text!r} comes before the currency of {first.text!r}; put the currency's name after it"
                )
        self.parts: dict[Text, list[Readings]] = {}
        """Of each text that has been read."""
        self._words: dict[str, tuple[str, ...]] = {}
        self.places: dict[str, Place] = {}
        """Where each word was first read."""
        self.initialisms: dict[str, str] = {}
        """The words that may also be spelled out, each with its letters in capitals and a plural's s."""

    def __call__(self, text: Text) -> list[Readings]:
        """Read a text. A part has no reading only if it is a built-in one that the model cannot pronounce."""
        if text not in self.parts:
            try:
                self.parts[text] = self._read(text)
            except DsrError as error:
                raise text.place.error(str(error)) from None
        return self.parts[text]

    def leave_out(self, readings: Iterable[tuple[Text, tuple[str, ...]]]) -> None:
        """Take readings away from texts that have been read. Each part keeps its plainest."""
        for text, words in readings:
            self.parts[text] = [
                (part[0], *(other for other in part[1:] if other != words)) for part in self.parts[text]
            ]

    def _read(self, text: Text) -> list[Readings]:
        written = re.sub(r"[ \t]+", " ", text.text)
        if len(written) > MAX_PHRASE_LENGTH:
            raise DsrError(f"over {MAX_PHRASE_LENGTH:,} characters with no break; part the phrases with '|'")
        if _LONG_WORD.search(written):
            raise DsrError(f"a word of over {MAX_WORD_LENGTH} characters; split it up")
        if self._language == "en":
            parts = read_english(written, self._style, self._is_known, text.follows_number)
        else:
            parts = [[word] for word in self._other_language(written)]

        result = []
        for part in parts:
            readings = tuple(dict.fromkeys([self._in_words(reading, text.place) for reading in part]))
            if self._unusable:
                usable = tuple(words for words in readings if not any(word in self._unusable for word in words))
                readings = usable if usable or text.place.path == BUILT_IN else readings[:1]
            if readings != ((),):
                result.append(readings[: self._max_readings])
        return result

    def _other_language(self, written: str) -> list[str]:
        written = _MINUS.sub("-", written)
        unread = _UNREAD.search(" ".join(token for token in written.split(" ") if not self._is_known(token)))
        if unread:
            raise DsrError(f"the sign in {unread[0]!r} is read only in English; write it in words")
        written = re.sub(r"(-\d[\d.,]*)(?=[^\W\d])", r"\1 ", written)  # joined to letters, it would lose its minus
        return spoken_words(written, self._language, self._lexicon.find)

    def _is_known(self, token: str) -> bool:
        """Tell whether the lexicon has a token with all its signs, which its own search ignores."""
        found = self._lexicon.find(token)
        return found is not None and found.casefold().rstrip(".") == token.casefold()

    def _in_words(self, reading: str, place: Place) -> tuple[str, ...]:
        words: tuple[str, ...] = ()
        for piece in reading.split(" "):
            if piece not in self._words:
                self._words[piece] = self._new_words(piece, place)
            words += self._words[piece]
        return words

    def _new_words(self, piece: str, place: Place) -> tuple[str, ...]:
        is_english = self._language == "en"
        words = tuple(map(self._spelling, spoken_words(piece, None, self._lexicon.find) if is_english else [piece]))
        for word in words:
            self.places.setdefault(word, place)
        if is_english and piece.isascii() and lower(piece) != piece:
            self.initialisms[words[0]] = piece.replace("'", "")
        return words

    def _spelling(self, word: str) -> str:
        """Write a new word in capitals if the lexicon's are."""
        if word in self._lexicon.pronunciations or not self._is_upper_case:
            return word
        return word.upper() if word.upper().lower() == word else word
