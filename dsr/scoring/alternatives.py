"""Text that may be said in several ways: NIST's `{ ok / okay }`, and numbers."""

import re
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from dsr.data.normalise import scoring_words, spoken_words, strip_punctuation, without_marks
from dsr.data.numerals import spell_number

Choices = list[list[str]]
"""The wordings of one stretch of text. The usual one is first."""
Normaliser = Callable[[str], list[Choices]]
"""From text as it is written to the stretches that are compared."""

_ALTERNATIVES = re.compile(r"\{([^{}]*/[^{}]*)\}")
_AMOUNT = re.compile(r"[1-9]\d{2,5}|[1-9]\d{0,2}(,\d{3}){1,3}|[1-9]\d|0")
_LARGE_SUM = re.compile(r"([$£€])(\d[\d.,]*)\s+(thousand|[mb]illion|trillion)\b")
_CURRENCIES = {"$": "dollars", "£": "pounds", "€": "euros"}


def stretches_of(text: str, normalise: Normaliser) -> list[Choices]:
    """Normalise a text that may hold alternatives in braces, where `@` stands for no word."""
    stretches = []
    for index, part in enumerate(_ALTERNATIVES.split(without_marks(text))):
        if index % 2:
            stretches.append([usual_words(normalise(choice.replace("@", ""))) for choice in part.split("/")])
        else:
            stretches += normalise(part)
    return stretches


def as_spoken(text: str, language: str | None) -> list[Choices]:
    """Drop case and punctuation, and spell numbers out if `language` is given. English ones get each usual reading."""
    if language != "en":
        return [[scoring_words(spoken_words(text, language))]]
    stretches: list[Choices] = [[[]]]
    for token in _LARGE_SUM.sub(lambda sum_: f"{sum_[2]} {sum_[3]} {_CURRENCIES[sum_[1]]}", text).split():
        words = scoring_words(spoken_words(token, language))
        number = strip_punctuation(token)
        if _AMOUNT.fullmatch(number) and "%" not in token:
            stretches += [[words, *_other_readings(number.replace(",", ""))], [[]]]
        else:
            stretches[-1][0] += words
    return stretches


def usual_words(stretches: Sequence[Choices]) -> list[str]:
    return [word for choices in stretches for word in choices[0]]


def nearest(stretches: Sequence[Choices], other: Sequence[str]) -> list[list[str]]:
    """Choose a wording for each stretch, so that all together have the least edit distance from `other`.

    It is Hirschberg's algorithm, so the memory is linear.

    >>> nearest([[["ok"], ["okay"]], [["uh"], []], [["go"]]], ["okay", "go"])
    [['okay'], [], ['go']]
    """
    if all(len(choices) == 1 for choices in stretches):
        return [choices[0] for choices in stretches]
    hashes = np.array([hash(word) for word in other], np.int64)
    if len(stretches) == 1:
        return [min(stretches[0], key=lambda words: _distances([[words]], hashes)[-1])]
    half = len(stretches) // 2
    backwards = [[words[::-1] for words in choices] for choices in reversed(stretches[half:])]
    cut = int(np.argmin(_distances(stretches[:half], hashes) + _distances(backwards, hashes[::-1])[::-1]))
    return nearest(stretches[:half], other[:cut]) + nearest(stretches[half:], other[cut:])


def _distances(stretches: Sequence[Choices], other: np.ndarray) -> np.ndarray:
    """The least edit distance to each prefix of `other`, (prefix,)."""
    lengths = np.arange(len(other) + 1, dtype=np.int32)

    def after(row: np.ndarray, words: list[str]) -> np.ndarray:
        for word in words:
            step = row + 1
            np.minimum(step[1:], row[:-1] + (other != hash(word)), out=step[1:])
            row = np.minimum.accumulate(step - lengths) + lengths
        return row

    row = lengths
    for choices in stretches:
        row = np.min([after(row, words) for words in choices], axis=0)
    return row


def _other_readings(digits: str) -> Choices:
    """As an amount with and without `and`, in pairs as in `nineteen eighty`, and digit by digit."""

    def spelled(*numbers: str) -> list[str]:
        return list(chain.from_iterable(spell_number(number) or [] for number in numbers))

    readings = [spelled(*digits)]
    if len(digits) > 2:
        readings.append(spelled(f"{int(digits):,}"))
    if len(digits) in (3, 4):
        readings.append(spelled(digits[:-2]) + (spelled(digits[-2:]) if int(digits[-2:]) else ["hundred"]))
    readings += [[word for word in words if word != "and"] for words in readings]
    readings += [["oh" if word == "zero" else word for word in words] for words in readings]
    readings += [["a", *words[1:]] for words in readings if words[:2] in (["one", "hundred"], ["one", "thousand"])]
    return list(map(list, dict.fromkeys(map(tuple, readings))))
