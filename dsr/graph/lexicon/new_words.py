"""Pronunciations, in a model's own units, for the words of a grammar that its lexicon lacks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from dsr.data.normalise import lower
from dsr.errors import DsrError
from dsr.graph.lexicon import arpabet
from dsr.graph.lexicon.base import Lexicon
from dsr.graph.lexicon.default import cmu_dictionary, graphemes
from dsr.graph.lexicon.files import Pronunciation
from dsr.graph.lexicon.letter_to_sound import letter_to_sound
from dsr.graph.limits import MAX_WORD_LENGTH
from dsr.graph.topology import Topology

Alphabet = Literal["whole words", "graphemes", "arpabet", "other"]

_MAJORITY = 0.8  # a lexicon may have a few units of its own, as for noises
_SAMPLED_WORDS = 1_000
_ENGLISH_DIGITS = ("two", "three", "four", "five", "seven", "eight")
_LISTED_WORDS = 12


@dataclass
class NewWords:
    pronunciations: dict[str, tuple[Pronunciation, ...]] = field(default_factory=dict)
    made: list[str] = field(default_factory=list)
    """The words whose pronunciation is a guess: from rules or letters, or with one phone in the place of another."""
    impossible: dict[str, str] = field(default_factory=dict)
    """The words that have none, each with the cause and the remedy."""

    def added_to(self, lexicon: Lexicon) -> Lexicon:
        return Lexicon(lexicon.pronunciations | self.pronunciations) if self.pronunciations else lexicon

    def guesses(self) -> dict[str, str]:
        """Give the first pronunciation of each word that is `made`, with spaces between its units."""
        return {word: " ".join(self.pronunciations[word][0]) for word in self.made}


def alphabet_of(lexicon: Lexicon, topology: Topology) -> Alphabet:
    """Tell what kind of thing a model's units are."""
    if topology.settings.units == "words":
        return "whole words"
    sample = list(islice(lexicon.pronunciations.items(), _SAMPLED_WORDS))
    in_letters = sum(tuple(map(lower, variants[0])) == graphemes(lower(word)) for word, variants in sample)
    if in_letters >= _MAJORITY * len(sample):
        return "graphemes"
    phones = [unit.upper() for unit in topology.units if unit.upper() in arpabet.PHONES]
    if len(phones) >= _MAJORITY * len(topology.units) and arpabet.VOWELS.intersection(phones):
        return "arpabet"
    return "other"


def language_of(lexicon: Lexicon, alphabet: Alphabet) -> str | None:
    """Return the language in which a model's users would say numbers: English, or None if it is not known."""
    is_english = alphabet == "arpabet" or any(map(lexicon.find, _ENGLISH_DIGITS))
    return "en" if is_english else None


def pronounce(words: Sequence[str], lexicon: Lexicon, topology: Topology, max_made: int) -> NewWords:
    """Pronounce words that the lexicon lacks, as far as the model's kind of units allows."""
    new = NewWords()
    if not words:
        return new
    alphabet = alphabet_of(lexicon, topology)
    if alphabet == "arpabet":
        _add_english(new, words, topology, max_made)
    elif alphabet == "graphemes":
        _check_count(words, max_made)
        _add_graphemes(new, words, topology)
    elif alphabet == "whole words":
        known = [*islice(lexicon.pronunciations, _LISTED_WORDS)]
        if len(lexicon.pronunciations) > _LISTED_WORDS:
            known.append("...")
        reason = f"the model has an HMM for each whole word; use its words ({', '.join(known)}), or a phone model"
        new.impossible = dict.fromkeys(words, reason)
    else:
        reason = "the model's units are neither ARPAbet nor letters; export it with a lexicon that has the words"
        new.impossible = dict.fromkeys(words, reason)
    return new


def add_spellings(new: NewWords, initialisms: Mapping[str, str], lexicon: Lexicon, topology: Topology) -> None:
    """Let each initialism of the lexicon or of `new` also be said letter by letter, in a model of English phones."""
    if not initialisms or alphabet_of(lexicon, topology) != "arpabet":
        return
    units = {unit.upper(): unit for unit in topology.units}
    for word, letters in initialisms.items():
        variants = new.pronunciations.get(word) or lexicon.variants(word)
        nearest = [arpabet.nearest_phones(phone, units) for phone in arpabet.spelled_out(letters)]
        if not variants or not all(nearest):
            continue
        spelled = tuple(units[phone] for phones in nearest for phone in phones or ())
        if word in new.made and (variants == (spelled,) or not re.search("[aeiouy]", word, re.IGNORECASE)):
            new.made.remove(word)  # there is no other way to say it, so this is no guess
            variants = ()
        new.pronunciations[word] = tuple(dict.fromkeys([*variants, spelled]))


def _add_graphemes(new: NewWords, words: Sequence[str], topology: Topology) -> None:
    units = {lower(unit): unit for unit in topology.units}
    for word in words:
        letters = graphemes(lower(word))
        missing = [letter for letter in letters if letter not in units]
        if not missing:
            new.pronunciations[word] = (tuple(units[letter] for letter in letters),)
            new.made.append(word)
        elif missing[0].isdecimal():
            new.impossible[word] = "the language of numbers is not known; write them in words, or name a JSGF locale"
        else:
            new.impossible[word] = f"the model was not trained on the letter {missing[0]!r}; spell the word without it"


def _add_english(new: NewWords, words: Sequence[str], topology: Topology, max_made: int) -> None:
    units = {unit.upper(): unit for unit in topology.units}
    dictionary = cmu_dictionary(words)
    unlisted = [word for word in words if not dictionary.find(word) and len(word) <= MAX_WORD_LENGTH]
    _check_count(unlisted, max_made)
    guesses = letter_to_sound(unlisted)

    for word in words:
        variants = (guesses[word],) if word in guesses else dictionary.variants(word)
        if not variants:
            new.impossible[word] = "it has no English pronunciation; spell it as it sounds, in Latin letters"
            continue
        exact = [phones for phones in variants if all(phone in units for phone in phones)]
        if exact:
            new.pronunciations[word] = tuple(tuple(units[phone] for phone in phones) for phones in exact)
        else:
            _add_substituted(new, word, variants[0], units)
        if word in new.pronunciations and (word in guesses or not exact):
            new.made.append(word)


def _add_substituted(new: NewWords, word: str, phones: Pronunciation, units: dict[str, str]) -> None:
    substituted = []
    for phone in phones:
        nearest = arpabet.nearest_phones(phone, units)
        if nearest is None:
            new.impossible[word] = (
                f"the model was not trained on the phone {phone}, nor on one like it; use another word, or train on "
                "more varied speech"
            )
            return
        substituted += [units[name] for name in nearest]
    new.pronunciations[word] = (tuple(substituted),)


def _check_count(words: Sequence[str], limit: int) -> None:
    if len(words) > limit:
        raise DsrError(
            f"{len(words):,} words, such as {words[0]!r}, are in no dictionary, and the limit is {limit:,}; export "
            "the model with a lexicon that has them"
        )
