"""Words and their pronunciations."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dsr.console import log
from dsr.data.text import bare, normalised, read_lines
from dsr.errors import DsrError
from dsr.storage import Tree

Pronunciation = tuple[str, ...]

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_STRESS = re.compile(r"(?<=^[AEIOU][AEHOWXYR])[012]$")  # ARPAbet vowels only: elsewhere a digit may be a tone
_COMMENT = re.compile(r"^;;;.*|\s#\s.*")
_PROBABILITY = re.compile(r"[01]\.\d*(e-\d+)?")


@dataclass(frozen=True)
class Lexicon:
    pronunciations: dict[str, tuple[Pronunciation, ...]]

    @classmethod
    def from_entries(cls, entries: Iterable[tuple[str, Pronunciation]]) -> "Lexicon":
        variants: dict[str, dict[Pronunciation, None]] = {}
        for word, pronunciation in entries:
            variants.setdefault(word, {})[pronunciation] = None
        return cls({word: tuple(variants[word]) for word in sorted(variants)})

    @classmethod
    def from_file(cls, path: Path) -> "Lexicon":
        """`WORD PHONE...` a line, in Kaldi's or the CMU dictionary's style."""
        entries = []
        for line in read_lines(path):
            word, *phones = _COMMENT.sub("", line.text).split() or [""]
            if not word:
                continue
            if phones and _PROBABILITY.fullmatch(phones[0]):  # Kaldi's lexiconp.txt
                phones = phones[1:]
            if not phones:
                raise line.error(f"{word!r} has no pronunciation; write the word, then its phones, with spaces between")
            entries.append((_VARIANT.sub("", word), tuple(_STRESS.sub("", phone) for phone in phones)))
        if not entries:
            raise DsrError(f"{path}: the lexicon is empty; write a word and its phones on each line")
        return cls.from_entries(entries)

    @classmethod
    def of_whole_words(cls, words: Iterable[str]) -> "Lexicon":
        """Each word is its own unit. Spellings that differ only in case or punctuation are one word."""
        spellings = {normalised(word): bare(word) or word for word in sorted(words)}
        return cls.from_entries((word, (word,)) for word in spellings.values())

    def find(self, word: str) -> str | None:
        """The lexicon's spelling of `word`, whose letter case and punctuation may differ."""
        return (
            word
            if word in self.pronunciations
            else self._by_folded.get(word.casefold(), self._by_folded.get(normalised(word)))
        )

    def variants(self, word: str) -> tuple[Pronunciation, ...]:
        return self.pronunciations.get(self.find(word) or "", ())

    @cached_property
    def _by_folded(self) -> dict[str, str]:
        return {key(word): word for key in (normalised, str.casefold) for word in self.pronunciations}

    def entries(self) -> list[tuple[str, Pronunciation]]:
        return [(word, variant) for word, variants in self.pronunciations.items() for variant in variants]

    def spelled_in(self, units: Container[str], name: object) -> "Lexicon":
        """Only the pronunciations that need no other units. Warns of the words that are lost."""
        usable = self.from_entries(entry for entry in self.entries() if all(unit in units for unit in entry[1]))
        if lost := sorted(self.pronunciations.keys() - usable.pronunciations.keys()):
            unit = next(unit for unit in self.pronunciations[lost[0]][0] if unit not in units)
            cause = f"units that have no trained HMM, such as {unit} in {lost[0]}"
            if not usable.pronunciations:
                raise DsrError(f"{name}: all its words need {cause}; spell them in the model's units")
            log.warning("%s: left out %d words that need %s", name, len(lost), cause)
        return usable

    def to_tree(self) -> Tree:
        return {"entries": [" ".join([word, *variant]) for word, variant in self.entries()]}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Lexicon":
        return cls.from_entries((word, tuple(units)) for word, *units in map(str.split, tree["entries"]))
