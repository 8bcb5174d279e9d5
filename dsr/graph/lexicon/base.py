"""The pronunciation lexicon."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypedDict

from dsr.console import log
from dsr.data.normalise import match_key, strip_punctuation
from dsr.data.text import read_lines
from dsr.errors import DsrError
from dsr.graph.lexicon.files import Pronunciation, parse_lexicon
from dsr.graph.limits import MAX_LEXICON_BYTES, MAX_LEXICON_LINES


class StoredLexicon(TypedDict):
    entries: list[str]  # each a word and its units, with spaces between


@dataclass(frozen=True)
class Lexicon:
    """Words and their pronunciations, in phones, letters or whole words."""

    pronunciations: dict[str, tuple[Pronunciation, ...]]

    @classmethod
    def from_entries(cls, entries: Iterable[tuple[str, Pronunciation]]) -> "Lexicon":
        """Gather pairs of a word and a pronunciation. Words are sorted, and pronunciations keep their order."""
        variants: dict[str, dict[Pronunciation, None]] = {}
        for word, pronunciation in entries:
            variants.setdefault(word, {})[pronunciation] = None
        return cls({word: tuple(variants[word]) for word in sorted(variants)})

    @classmethod
    def from_file(cls, path: Path) -> "Lexicon":
        """Read `WORD PHONE...` a line, as in the CMU dictionary, Kaldi, the Montreal Forced Aligner or HTK."""
        lines = list(read_lines(path, max_bytes=MAX_LEXICON_BYTES, max_lines=MAX_LEXICON_LINES))
        lexicon = cls.from_entries(parse_lexicon(lines))
        if not lexicon.pronunciations:
            raise DsrError(f"{path}: the lexicon is empty; write a word and its phones on each line")
        return lexicon

    @classmethod
    def of_whole_words(cls, words: Iterable[str]) -> "Lexicon":
        """Make each word its own unit. Spellings that differ only in case or punctuation are one word."""
        spellings = {match_key(word): strip_punctuation(word) or word for word in sorted(words)}
        return cls.from_entries((word, (word,)) for word in spellings.values())

    def find(self, word: str) -> str | None:
        """Find the lexicon's spelling of `word`, whose letter case and punctuation may differ."""
        if word in self.pronunciations:
            return word
        return self._spellings.get(word.casefold()) or self._spellings.get(match_key(word))

    def variants(self, word: str) -> tuple[Pronunciation, ...]:
        """Return the word's pronunciations; none if the lexicon lacks it."""
        spelling = self.find(word)
        return () if spelling is None else self.pronunciations[spelling]

    def entries(self) -> list[tuple[str, Pronunciation]]:
        return [(word, variant) for word, variants in self.pronunciations.items() for variant in variants]

    def overridden_by(self, other: "Lexicon") -> "Lexicon":
        """Add another lexicon's words. Its pronunciations replace those of the words that both have."""
        kept = {word: variants for word, variants in self.pronunciations.items() if not other.find(word)}
        return Lexicon(kept | other.pronunciations)

    def spelled_in(self, units: Container[str], name: object) -> "Lexicon":
        """Keep only the pronunciations that need no other units, and warn of the words that are lost."""
        usable = self.from_entries(
            (word, variant) for word, variant in self.entries() if all(unit in units for unit in variant)
        )
        lost = sorted(self.pronunciations.keys() - usable.pronunciations.keys())
        if lost:
            missing_unit = next(unit for unit in self.pronunciations[lost[0]][0] if unit not in units)
            cause = f"units that have no trained HMM, such as {missing_unit} in {lost[0]}"
            if not usable.pronunciations:
                raise DsrError(f"{name}: all its words need {cause}; spell them in the model's units")
            log.warning("%s: left out %d words that need %s", name, len(lost), cause)
        return usable

    def to_tree(self) -> StoredLexicon:
        return StoredLexicon(entries=[" ".join([word, *variant]) for word, variant in self.entries()])

    @classmethod
    def from_tree(cls, tree: StoredLexicon) -> "Lexicon":
        rows = (entry.split(" ") for entry in tree["entries"])  # a word may hold other kinds of space
        return cls.from_entries((word, tuple(units)) for word, *units in rows)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """Each word by its loose forms. One that differs in case alone goes before one that differs in punctuation."""
        without_punctuation = {match_key(word): word for word in self.pronunciations}
        return without_punctuation | {word.casefold(): word for word in self.pronunciations}
