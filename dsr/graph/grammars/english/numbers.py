"""The usual ways to say a written number. Each function lists them, the plainest first."""

import re
from functools import cache, lru_cache
from itertools import product

from dsr.graph.grammars.english.values import ONES, SCALES

_MAX_DIGITS = 15
_MAX_PLAIN_DIGITS = 6  # a longer number with no separators is most likely a code
_DENOMINATORS = {2: [("half", "halves")], 4: [("quarter", "quarters"), ("fourth", "fourths")]}


def joined(*parts: list[str]) -> list[str]:
    """List each way to say the parts in turn."""
    return [" ".join(filter(None, choice)) for choice in product(*parts)]


@lru_cache(maxsize=4096)
def _in_words(number: int, form: str = "cardinal") -> str:
    from num2words import num2words  # here, since a grammar with no digits does without it

    return re.sub("[-,] ?", " ", num2words(number, to=form))


def cardinal(number: int) -> list[str]:
    """Say an amount.

    >>> cardinal(105)
    ['one hundred and five', 'one hundred five', 'a hundred and five', 'a hundred five']
    """
    groups = []  # num2words is slow, so it is asked only for groups of three digits, which repeat
    for name, scale in SCALES.items():
        if number >= scale >= 1000:
            groups.append(f"{_in_words(number // scale)} {name}")
            number %= scale
    if number or not groups:
        groups.append(f"and {_in_words(number)}" if groups and number < 100 else _in_words(number))
    words = " ".join(groups)
    readings = [words, words.replace(" and ", " ")] if " and " in words else [words]
    if words.startswith("one "):
        readings += ["a" + reading.removeprefix("one") for reading in readings]
    return readings


def ordinal(number: int) -> list[str]:
    last = _in_words(number, "ordinal").split()[-1]
    return [" ".join([*reading.split()[:-1], last]) for reading in cardinal(number)]


def digit_by_digit(digits: str) -> list[str]:
    words = " ".join([ONES[int(digit)] for digit in digits])
    return [words, words.replace("zero", "oh")] if "zero" in words else [words]


def _pair(digits: str) -> list[str]:
    """Say the last two digits of a year, a time or a code."""
    number = int(digits)
    return ["hundred"] if not number else [_in_words(number)] if number > 9 else [f"oh {ONES[number]}"]


def integer(digits: str) -> list[str]:
    """Say digits as an amount, in hundreds or pairs, and one by one.

    >>> integer("1500")[:1], integer("911")[2:]
    (['fifteen hundred'], ['nine eleven', 'nine one one'])
    """
    if not 1 < len(digits) <= _MAX_DIGITS:
        return digit_by_digit(digits)
    if not int(digits[0]):
        if len(digits) == 4 and int(digits[1]):  # a time of day
            return digit_by_digit(digits) + joined(digit_by_digit(digits[:2]), _pair(digits[2:]))
        return digit_by_digit(digits) + (cardinal(int(digits)) if len(digits) == 2 else [])
    number = int(digits)
    if len(digits) > _MAX_PLAIN_DIGITS and number % 1000:
        return digit_by_digit(digits) + (cardinal(number) if len(digits) == 7 or not number % 100 else [])
    in_pairs = []
    if len(digits) in (3, 4) and number % 1000:
        in_pairs = joined([_in_words(number // 100)], _pair(digits[-2:]))
    is_year = 1100 <= number <= 1999 or 2010 <= number <= 2099
    amounts = cardinal(number) + _in_hundreds(number)
    return (in_pairs + amounts if is_year else amounts + in_pairs) + digit_by_digit(digits)


def code(digits: str) -> list[str]:
    """Say a group of digits in a code or a phone number, where it is no amount unless it is short or round."""
    is_amount = len(digits) < 3 or digits.endswith("00")
    return digit_by_digit(digits) + [
        words for words in integer(digits) if is_amount or not re.search("hundred|thousand", words)
    ]


def _in_hundreds(number: int) -> list[str]:
    hundreds, rest = divmod(number, 100)
    if not 10 < hundreds < 100 or not hundreds % 10:
        return []
    start = f"{_in_words(hundreds)} hundred"
    return [f"{start} {_in_words(rest)}", f"{start} and {_in_words(rest)}"] if rest else [start]


def decimal(text: str) -> list[str]:
    """Say a number with no sign, which may have a point and commas between its thousands.

    >>> decimal(".25")
    ['zero point two five', 'zero point twenty five', 'oh point two five', 'oh point twenty five', \
'nought point two five', 'nought point twenty five', 'point two five', 'point twenty five']
    """
    if text.isdecimal():
        return integer(text)
    whole, _, decimals = text.partition(".")
    digits = re.sub(r"\D", "", whole) or "0"
    is_grouped = len(whole) > len(digits) and len(digits) <= _MAX_DIGITS
    readings = cardinal(int(digits)) + _in_hundreds(int(digits)) if is_grouped else integer(digits)
    if not decimals:
        return readings
    after = digit_by_digit(decimals)
    if len(decimals) == 2 and int(decimals) > 9:
        after += _pair(decimals)
    halves = []
    if decimals.rstrip("0") == "5":
        halves = joined(readings[:1], ["and a half"]) if int(digits) else ["a half"]
    return joined(readings if int(digits) else ["zero", "oh", "nought", ""], ["point"], after) + halves


def fraction(numerator: str, denominator: str) -> list[str]:
    """Say a proper fraction by its name. Returns nothing for other pairs of numbers, such as 24/7."""
    count, parts = int(numerator), int(denominator)
    if not 0 < count < parts <= 1000 or not int(numerator[0]):
        return []
    name = ordinal(parts)[0].removeprefix("one ")
    singular, plural = zip(*_DENOMINATORS.get(parts, [(name, name + "s")]), strict=True)
    if count > 1:
        return joined(cardinal(count)[:1], list(plural))
    return joined(["one", "an" if name.startswith(("eigh", "elev")) else "a"], list(singular))


@cache
def time_of_day(hour: int, minute: int) -> list[str]:
    """Say a time with no am or pm.

    >>> time_of_day(7, 45)
    ['seven forty five', 'quarter to eight', 'a quarter to eight', 'fifteen to eight', 'fifteen minutes to eight']
    """
    name = _in_words(hour)
    if not minute:
        return [f"{name} o'clock", name]
    readings = joined([name], _pair(f"{minute:02}"))
    if minute % 5 == 0 and 0 < hour <= 12:
        distance = min(minute, 60 - minute)
        amounts = [_in_words(distance), f"{_in_words(distance)} minutes"]
        amounts = {15: ["quarter", "a quarter", *amounts], 30: ["half"]}.get(distance, amounts)
        readings += joined(amounts, [f"past {name}" if minute <= 30 else f"to {_in_words(hour % 12 + 1)}"])
    return readings
