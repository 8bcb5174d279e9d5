"""The values of slots: the numbers, digits and letters that English words stand for."""

import re
from collections.abc import Sequence
from decimal import Decimal

from dsr.data.normalise import match_key

Value = str | int | float

ONES = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TEENS = ("ten", "eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen")
TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
MINUS_SIGNS = "-\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"

_DIGITS = {word: digit for digit, word in enumerate(ONES)} | {"oh": 0, "niner": 9}
_SMALL = {word: number for number, word in enumerate(ONES + TEENS)} | {
    word: 20 + 10 * place for place, word in enumerate(TENS)
}
_REPEATS = {"double": 2, "triple": 3}
_NUMERAL = re.compile(r"(?:0|[1-9]\d{0,14}|[1-9]\d{0,2}(?:,\d{3}){1,4})(?:\.\d{1,15})?|\.\d{1,15}")
_WITH_DIGITS = re.compile(r"\W*\d[\d\W]*")
_LONGEST_NUMBER = 24  # words
_BRACKETED_END = re.compile(r'[("\u201c]([^()"\u201c\u201d]+)[)"\u201d]$')


def number_of(text: str) -> int | float | None:
    """Read text that is one number, in digits or English words. Returns None for any other.

    >>> [number_of(text) for text in ("-1,500", ".5", "two hundred and five", "3 million", "007", "one two")]
    [-1500, 0.5, 205, 3000000, None, None]
    """
    text = re.sub(f"^[{MINUS_SIGNS}]", "minus ", text.lower().strip().rstrip(".,!?")).removeprefix("+")
    words = re.sub(r"(?<=[a-z])-(?=[a-z])", " ", text).split()
    sign = -1 if words[:1] in (["minus"], ["negative"]) else 1
    if sign < 0 or words[:1] == ["plus"]:
        del words[0]

    size = _unsigned(words)
    if size is None:
        return None
    return sign * (int(size) if size == int(size) else float(size))


def as_text(value: Value) -> str:
    """Write a value out, with no exponent."""
    return f"{Decimal(str(value)):f}" if isinstance(value, float) else str(value)


def _unsigned(words: list[str]) -> Decimal | None:
    if words[-3:] == ["and", "a", "half"]:
        whole, fraction, scale = _cardinal(words[:-3]), "5", 1
    elif "point" in words:
        before, after = words[: words.index("point")], words[words.index("point") + 1 :]
        scale = SCALES[after.pop()] if after and after[-1] in SCALES else 1
        if not after or not all(word in _DIGITS for word in after):
            return None
        whole, fraction = Decimal(0) if before in ([], ["oh"]) else _cardinal(before), digits_of(after)
    else:
        return _cardinal(words)
    return None if whole is None else (whole + Decimal(f"0.{fraction}")) * scale


def _cardinal(words: list[str]) -> Decimal | None:
    if len(words) > _LONGEST_NUMBER:
        return None
    for name, scale in SCALES.items():
        if name in words:
            before, after = words[: words.index(name)], words[words.index(name) + 1 :]
            count = Decimal(1) if before == ["a"] else _cardinal(before)
            rest = _cardinal(after[after[0] == "and" :]) if after else Decimal(0)
            return None if count is None or rest is None or rest >= scale else count * scale + rest
    if len(words) == 1 and _NUMERAL.fullmatch(words[0]):
        return Decimal(words[0].replace(",", ""))
    is_compound = len(words) == 2 and words[0] in TENS and words[1] in ONES[1:]
    if is_compound or (len(words) == 1 and words[0] in _SMALL):
        return Decimal(sum(_SMALL[word] for word in words))
    return None


def last_value(text: str) -> str | None:
    """Find the number, or the words in brackets or quotes, that a text ends in.

    >>> last_value("set it to twenty one"), last_value("go to (New York)"), last_value("go home")
    ('twenty one', 'New York', None)
    """
    if bracketed := _BRACKETED_END.search(text):
        return bracketed[1].strip()
    words = text.split()[-_LONGEST_NUMBER:]
    endings = (" ".join(words[start:]) for start in range(len(words)))
    return next((ending for ending in endings if _is_numeric(ending)), None)


def _is_numeric(text: str) -> bool:
    """Tell whether text is one number, or a row of them such as `nineteen eighty four` or `7:30`."""
    words = text.lower().split()
    return number_of(text) is not None or all(
        word in _DIGITS or word in SCALES or _WITH_DIGITS.fullmatch(word) or number_of(word) is not None
        for word in words
    )


def digits_of(words: Sequence[str]) -> str:
    """Write spoken digits as a string.

    >>> digits_of(["double", "oh", "seven"])
    '007'
    """
    keys = ["", *map(match_key, words)]
    return "".join(str(_DIGITS[key]) * _REPEATS.get(keys[at - 1], 1) for at, key in enumerate(keys) if key in _DIGITS)


def letters_of(words: Sequence[str]) -> str:
    """Write spelled letters as a string.

    >>> letters_of(["kilo", "x", "ray", "b"])
    'KXB'
    """
    return "".join(key[0].upper() for key in map(match_key, words) if key != "ray")
