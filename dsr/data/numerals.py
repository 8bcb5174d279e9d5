"""Numbers in words, as a reader would say them. num2words knows the languages."""

import re

_MAX_PLAIN_DIGITS = 6  # a longer number with no separators is a code, and is read digit by digit
_MAX_DIGITS = 15
_DECIMAL_POINT_LANGUAGES = ("en", "he", "hi", "ja", "kn", "ko", "te", "th", "bn", "am")
_CURRENCIES = {"$": ("dollar", "cent"), "£": ("pound", "penny"), "€": ("euro", "cent")}
_PLURALS = {"penny": "pence", "six": "sixes"}


def knows_language(language: str) -> bool:
    """Whether numbers can be spelled in the language with this ISO 639-1 code."""
    return _in_words(1, language) is not None


def spell_number(token: str, language: str = "en") -> list[str] | None:
    """The words of a token that holds digits; None if it has none, or the language is not known.

    English also has ordinals, years, times of day and sums of money.

    >>> [" ".join(spell_number(token)) for token in ("1,200", "3.14", "007", "21st", "1984", "9:05", "b12")]
    ['one thousand two hundred', 'three point one four', 'zero zero seven', 'twenty first', 'nineteen eighty four', \
'nine oh five', 'b twelve']
    """
    if not re.search(r"\d", token) or not knows_language(language):
        return None
    text = (_english(token) if language == "en" else None) or _number(token, language)
    if text is None:  # as in b12, or 1.2.3
        pieces = re.findall(r"\d+|[^\d.,:\s-]+", token)
        text = " ".join(_integer(piece, language) if piece.isdecimal() else piece for piece in pieces)
    return re.sub(r"[-,]", " ", text).lower().split()


def _english(token: str) -> str | None:
    ordinal = re.fullmatch(r"(\d{1,9})(st|nd|rd|th)", token, re.IGNORECASE)
    if ordinal:
        return _in_words(int(ordinal[1]), "en", "ordinal")
    if re.fullmatch(r"1[1-9]\d\d|20[1-9]\d", token):
        return _in_words(int(token), "en", "year")
    plural = re.fullmatch(r"(\d{1,4})'?s", token)
    if plural:
        *first, last = spell_number(plural[1]) or [""]
        return " ".join([*first, _plural(last)])
    time = re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)(am|pm)?", token)
    if time:
        return _time_of_day(int(time[1]), int(time[2]), time[3] or "")
    money = re.fullmatch(r"([$£€])(\d[\d,]{0,18})(?:\.(\d\d))?", token)
    if money:
        unit, hundredth = _CURRENCIES[money[1]]
        amounts = [(int(money[2].replace(",", "")), unit), (int(money[3] or 0), hundredth)]
        spoken = [amount for amount in amounts if amount[0]] or amounts[:1]
        return " ".join(f"{_in_words(count, 'en')} {name if count == 1 else _plural(name)}" for count, name in spoken)
    return None


def _time_of_day(hour: int, minute: int, half_of_day: str) -> str:
    if minute == 0:
        minutes = "" if half_of_day else "o'clock"
    else:
        minutes = f"{'oh ' if minute < 10 else ''}{_in_words(minute, 'en')}"
    return " ".join([str(_in_words(hour, "en")), minutes, *half_of_day])


def _plural(word: str) -> str:
    return _PLURALS.get(word) or re.sub("y$", "ie", word) + "s"


def _number(token: str, language: str) -> str | None:
    """An integer or a decimal fraction, perhaps signed, and perhaps with its thousands apart."""
    point, thousands = (r"\.", ",") if language in _DECIMAL_POINT_LANGUAGES else (",", ".")
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}\s\u066c]\d{{3}}){{1,4}}"
    number = re.fullmatch(rf"([-\u2212]?)(?:({grouped})|(\d+))(?:[{point}\u066b](\d+))?", token)
    if not number:
        return None
    sign, with_separators, plain, fraction = number.groups()
    whole = _integer(plain, language) if plain else _in_words(int(re.sub(r"\D", "", with_separators)), language)
    if whole is None:
        return None
    words = [_added_word(-1, language), whole] if sign else [whole]
    if fraction:
        words += [_added_word(1.1, language), _digit_by_digit(fraction, language)]
    return " ".join(words)


def _added_word(example: float, language: str) -> str:
    """The language's word for minus or for the decimal point, from an example that has it beside the word for 1."""
    return (_in_words(example, language) or "").replace(_in_words(1, language) or "", "").strip()


def _integer(digits: str, language: str) -> str:
    if len(digits) > _MAX_PLAIN_DIGITS and (len(digits) > _MAX_DIGITS or int(digits[-3:])):
        return _digit_by_digit(digits, language)
    if len(digits) > 1 and int(digits[0]) == 0:
        return _digit_by_digit(digits, language)
    return _in_words(int(digits), language) or _digit_by_digit(digits, language)


def _digit_by_digit(digits: str, language: str) -> str:
    return " ".join(_in_words(int(digit), language) or digit for digit in digits)


def _in_words(number: float, language: str, form: str = "cardinal") -> str | None:
    try:
        from num2words import CONVERTER_CLASSES, num2words
    except ModuleNotFoundError:  # a thin install
        return None
    if language not in CONVERTER_CLASSES:  # it would take the first two letters of `kab` for another language
        return None
    try:
        return num2words(number, lang=language, to=form)
    except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError):  # it varies by language
        return None
