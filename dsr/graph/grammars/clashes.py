"""Finds alternatives that sound alike but mean different things, of which a listener could get only one."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from pathlib import Path
from textwrap import shorten
from typing import NamedTuple

from dsr.data.normalise import match_key
from dsr.graph.grammars.english.values import number_of
from dsr.graph.grammars.meaning import Mark
from dsr.graph.grammars.readings import Reader, Readings
from dsr.graph.grammars.rules import (
    GARBAGE,
    Alternatives,
    Concatenation,
    Expansion,
    Garbage,
    Marked,
    Reference,
    Repeat,
    Rules,
    Text,
)
from dsr.graph.lexicon import Lexicon

# Every line of a list is compared with every other. Of nested choices, whose sentences multiply, the first are.
_MAX_COMBINATIONS = 300
_MAX_WORK = 200_000  # parts of sentences that are combined, after which each sequence gives one sentence
_MAX_READINGS = 48
_MAX_RIVALS = 8
_MAX_PRONUNCIATIONS = 256
_MAX_DEPTH = 100
_MAX_LENGTH = 200


class _Sentence(NamedTuple):
    parts: tuple[Readings, ...] = ()
    texts: tuple[Text, ...] = ()
    tags: tuple[str, ...] = ()
    values: tuple[object, ...] = ()  # what slots take from it
    is_literal: bool = True  # whether it is written out, with no choice in it

    def __str__(self) -> str:
        tags = "".join(f" {{{tag}}}" for tag in self.tags)
        return repr(shorten(" ".join(text.text for text in self.texts) + tags, 120, placeholder=" ..."))


class _Reading(NamedTuple):
    """One way to say a sentence."""

    sentence: _Sentence
    choice: Readings  # one reading of each part
    words: tuple[str, ...]
    weight: float

    def doubtful(self, other: "_Reading") -> set[tuple[Text, tuple[str, ...]]]:
        """Find its readings that are not their parts' plainest, of the parts that the other sentence lacks."""
        parts = zip(self.sentence.parts, self.choice, strict=True)
        readings = [reading for part, reading in parts if reading != part[0] and part not in other.sentence.parts]
        return set(product(self.sentence.texts, readings))


class Clashes(NamedTuple):
    warnings: list[str]
    """One for each pair, with both lines."""
    doubtful: set[tuple[Text, tuple[str, ...]]]
    """The further readings of texts that cause a clash, and should be left out: "degrees" for °C and °F."""


def find_clashes(rules: Rules, reader: Reader, lexicon: Lexicon, words: Sequence[str]) -> Clashes:
    """Find each pair of alternatives that can sound the same, but have different tags or slots.

    Args:
        rules: The linked grammar.
        reader: What read its texts.
        lexicon: It has the pronunciations of `words`.
        words: All that the grammar can say.

    Raises:
        DsrError: If two equally likely phrases are the same words, so that one's tags would never be given.
    """
    finder = _Finder(rules, reader, lexicon, words)
    finder.sentences(rules.start, False, 0)
    return Clashes(list(finder.warnings.values()), finder.doubtful)


class _Finder:
    def __init__(self, rules: Rules, reader: Reader, lexicon: Lexicon, words: Sequence[str]) -> None:
        self._rules = rules
        self._reader = reader
        self._variants = {word: [" ".join(phones) + " " for phones in lexicon.variants(word)] for word in words}
        self._sounds = _sounds(self._variants)
        by_letter = {word.upper(): sound for word, sound in self._sounds.items() if len(word) == 1}
        self._spelled = {
            word: "".join(by_letter.get(letter, letter) for letter in letters)
            for word, letters in reader.initialisms.items()
        }
        self._of_rules: dict[tuple[tuple[Path, str], bool], list[_Sentence]] = {}
        self._work = 0
        self.warnings: dict[object, str] = {}
        self.doubtful: set[tuple[Text, tuple[str, ...]]] = set()

    def sentences(self, expansion: Expansion, fills_slot: bool, depth: int) -> list[_Sentence]:
        """List some of an expansion's sentences, and check the alternatives in it."""
        match expansion:
            case _ if depth > _MAX_DEPTH or self._work > 2 * _MAX_WORK:
                return []
            case Text(text):
                written = (_value(text),) if fills_slot else ()
                return [_Sentence(tuple(self._reader(expansion)), (expansion,), (), written)]
            case Garbage():
                return [_Sentence((((GARBAGE,),),))]
            case Marked(_, Mark("number" | "digits" | "letters" as kind)):
                return [_Sentence((((f"<{kind}>",),),), is_literal=False)]
            case Marked(item, Mark(kind, text)):
                name, _, entry = text.partition("=")
                tag, values = (text, ()) if kind == "tag" else (f"{name}=", (_value(entry),) if entry else ())
                inner = self._counted(self.sentences(item, fills_slot or kind == "slot", depth + 1))
                return [_Sentence(s.parts, s.texts, (*s.tags, tag), s.values + values, s.is_literal) for s in inner]
            case Repeat(item):
                return [s._replace(is_literal=False) for s in self.sentences(item, fills_slot, depth + 1)]
            case Reference():
                key = (expansion.key, fills_slot)
                if key not in self._of_rules:
                    self._of_rules[key] = []  # for a rule that refers to itself
                    self._of_rules[key] = self.sentences(self._rules.named[expansion.key], fills_slot, depth + 1)
                return self._of_rules[key]
            case Concatenation(items):
                return self._in_turn([self.sentences(item, fills_slot, depth + 1) for item in items])
            case Alternatives(items, weights):
                choices = [self.sentences(item, fills_slot, depth + 1) for item in items]
                return choices[0] if len(choices) == 1 else self._one_of(choices, weights)

    def _counted(self, sentences: list[_Sentence]) -> list[_Sentence]:
        self._work += max(0, len(sentences) - 1)
        return sentences

    def _in_turn(self, steps: list[list[_Sentence]]) -> list[_Sentence]:
        most = max([_MAX_COMBINATIONS, *map(len, steps)]) if self._work < _MAX_WORK else 1
        sentences = []
        for choice in islice(product(*steps), most):
            columns = list(zip(*choice, strict=True)) or [()] * len(_Sentence._fields)
            parts, texts, tags, values = (tuple(chain.from_iterable(column)) for column in columns[:-1])
            if len(parts) + len(tags) <= _MAX_LENGTH:
                sentences.append(_Sentence(parts, texts, tags, values, all(columns[-1])))
            self._work += (len(parts) + len(tags)) // 4 + 1
            if self._work > 2 * _MAX_WORK:
                break
        return sentences

    def _one_of(self, choices: list[list[_Sentence]], weights: Sequence[float]) -> list[_Sentence]:
        """Compare the alternatives' sentences. Of two that clash one is left out, so that they are named once."""
        heard: dict[str, list[_Reading]] = {}
        kept = []
        has_meanings = any(sentence.tags or sentence.values for choice in choices for sentence in choice)
        for choice, weight in zip(choices, weights, strict=True):
            for sentence in self._counted(choice):
                is_new = True
                for reading, sound in self._readings(sentence, weight) if has_meanings and sentence.texts else ():
                    rivals = heard.setdefault(sound, [])
                    for rival in rivals:
                        differs = (rival.sentence.tags, rival.sentence.values) != (sentence.tags, sentence.values)
                        if differs and self._sound_alike(reading.words, rival.words):
                            self._report(rival, reading, is_new)
                            is_new = False
                    if len(rivals) < _MAX_RIVALS:
                        rivals.append(reading)
                if is_new:
                    kept.append(_Sentence(*sentence[:4], is_literal=False))
        return kept

    def _readings(self, sentence: _Sentence, weight: float) -> Iterator[tuple[_Reading, str]]:
        """Yield each reading, the plainest first, with a key that its homophones share."""
        for choice in islice(product(*sentence.parts), _MAX_READINGS):
            reading = _Reading(sentence, choice, sum(choice, ()), weight)
            sounds = [self._sounds.get(word, word) for word in reading.words]
            yield reading, "".join(sounds)
            if not self._spelled.keys().isdisjoint(reading.words):
                yield reading, "".join(map(self._spelled.get, reading.words, sounds))

    def _sound_alike(self, first: tuple[str, ...], second: tuple[str, ...]) -> bool:
        def pronunciations(words: tuple[str, ...]) -> set[str]:
            choices = product(*(self._variants.get(word) or [word] for word in words))
            return set(map("".join, islice(choices, _MAX_PRONUNCIATIONS)))

        return first == second or not pronunciations(first).isdisjoint(pronunciations(second))

    def _report(self, rival: _Reading, reading: _Reading, is_first: bool) -> None:
        doubtful = rival.doubtful(reading) | reading.doubtful(rival)
        self.doubtful |= doubtful
        if not is_first:
            return
        first, second = rival.sentence, reading.sentence
        differing = [pair for pair in zip(first.texts, second.texts, strict=False) if pair[0] is not pair[1]]
        earlier, later = (text.place for text in (differing or [(first.texts[-1], second.texts[-1])])[0])
        where = f"line {earlier.line}" if earlier.path == later.path else str(earlier)
        is_repeat = rival.words == reading.words and first.is_literal and second.is_literal and not doubtful
        if is_repeat and math.isclose(rival.weight, reading.weight) and first.tags != second.tags:
            raise later.error(
                f"{second} is spoken as {first} of {where}, and only one's tags can be given; reword one, or remove it"
            )
        outcome = "and may be taken for it; reword one"
        if doubtful:
            outcome = f"so {' '.join(reading.words)!r} counts for neither, unless it is one's plainest reading"
        self.warnings.setdefault(
            (earlier, later, second.tags, second.values),
            f"{later}: {second} can sound just like {first} of {where}, {outcome}",
        )


def _value(written: str) -> object:
    number = number_of(written)
    return tuple(map(match_key, written.split())) if number is None else number


def _sounds(variants: dict[str, list[str]]) -> dict[str, str]:
    """Give each word one pronunciation, which is the same for all words that share any."""
    parents: dict[str, str] = {}

    def root(sound: str) -> str:
        while sound in parents:
            sound = parents[sound]
        return sound

    for sounds in variants.values():
        for sound in sounds[1:]:
            if root(sound) != root(sounds[0]):
                parents[root(sound)] = root(sounds[0])
    return {word: root(sounds[0]) for word, sounds in variants.items() if sounds}
