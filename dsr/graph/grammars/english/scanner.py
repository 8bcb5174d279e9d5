"""Cuts written English into parts, and lists the usual ways to say each. What cannot be read is refused."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from dsr.errors import DsrError
from dsr.graph.grammars.english import numbers, tables
from dsr.graph.grammars.english.numbers import joined
from dsr.graph.grammars.english.values import MINUS_SIGNS, SCALES

Part = list[str]
"""The readings of a piece of text, the plainest first. A word in capitals may also be spelled out."""

_CONTEXT = 200  # characters
_GROUPED = r"[1-9]\d{0,2}(?:(?:[,\u00a0\u202f]\d{3})+|(?: \d{3}){0,3} 000)(?!,?\d)"
_NUMBER = rf"(?:{_GROUPED}|\d+)(?:\.\d+)?|(?<![\w.])\.\d+"
_ENDS = r"(?![^\W_]|[.,:/]\d)"
_LETTER = r"[^\W\d_²³]"
_VULGAR_FRACTION = "[¼-¾\u2150-\u215e]"
_CURRENCY = f"[{''.join(tables.CURRENCIES)}]"
_MONTH = "(?i:" + "|".join(f"{name[:3]}(?:{name[3:]}|\\.)?" for name in tables.MONTHS) + r"|sept\.?)"
_DAY = r"(0?[1-9]|[12]\d|3[01])(st|nd|rd|th)?"
_STARTS_NUMBER = re.compile(rf" ?[-+]?{_CURRENCY}?\.?\d")
_ROMAN = re.compile(r"(?=..)X{0,3}(IX|IV|V?I{0,3})")
_ROMAN_ONES = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
_INITIALISM = re.compile(r"[A-Z]{2,6}(?:['\u2019]?s)?|[A-Z][a-z][A-Z]")
_TOKEN = re.compile(r"""["\u201c(]*([^ ]*?[^ "\u201d).,!?;:])["\u201d).,!?;:]*(?= |$)""")
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys(MINUS_SIGNS.replace("\u2014", ""), "-")
    | {"\u2044": "/", "\u2103": "°C", "\u2109": "°F", "\u02da": "°", "\u03bc": "µ", "\uff0b": "+", "\uff05": "%"}
    | {"\u2032": "'", "\u2033": '"', "\u2018": "'", "\u2019": "'", "\u201c": '"', "\u201d": '"', "\u2026": "..."}
    | {"\uff0e": ".", "\uff0f": "/", "\uff1a": ":", "\uff03": "#"}
)


class Style(NamedTuple):
    """What the rest of a grammar tells about each of its texts."""

    is_all_capitals: bool = False
    has_plus: bool = False
    """Whether a dash that stands alone is the partner of a plus."""


def read_english(text: str, style: Style, is_known: Callable[[str], bool], follows_number: bool = False) -> list[Part]:
    """List the parts of a text with their readings.

    Args:
        text: Words with single spaces between.
        style: That of the whole grammar.
        is_known: Whether the lexicon has a token just as it is written, which then stays whole.
        follows_number: Whether a number is said just before the text.

    >>> read_english("tilt -3°", Style(), lambda token: False)
    [['tilt'], ['minus', 'negative'], ['three'], ['degrees', 'degree']]
    """
    return _Scanner(_with_plain_signs(text), style, follows_number).parts(is_known)


def _with_plain_signs(text: str) -> str:
    if text.isascii():
        return text
    text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    text = re.sub(r"(?<!\d)\s|\s(?!\d{3})", " ", text)  # a no-break space stays only between thousands
    text = re.sub(rf"(?<=\d)(?={_VULGAR_FRACTION})", " ", text)
    text = re.sub(_VULGAR_FRACTION, lambda match: unicodedata.normalize("NFKC", match[0]), text)
    text = re.sub(r"(?<=\d)º", "°", re.sub(r"\u2014(?=\.?\d)", "-", text))
    return text.translate(_PLAIN_SIGNS)


_Handler = Callable[..., list[Part]]
_RULES: list[tuple[re.Pattern[str], _Handler]] = []
"""The first pattern that matches is read by its handler, which is given the pattern's groups."""


def _reads(pattern: str) -> Callable[[_Handler], _Handler]:
    def register(handler: _Handler) -> _Handler:
        _RULES.append((re.compile(pattern), handler))
        return handler

    return register


class _Scanner:
    def __init__(self, text: str, style: Style, follows_number: bool) -> None:
        self._text = text
        self._style = style
        self._start = self._end = 0  # of what is being read
        self._amount = "n" if follows_number else ""  # what was read last, if it was a number, a time, a sum or a unit

    def parts(self, is_known: Callable[[str], bool]) -> list[Part]:
        parts = []
        while self._end < len(self._text):
            self._start = self._end
            if self._text[self._start] == " ":
                self._end += 1
                continue
            token = _TOKEN.match(self._text, self._start) if self._before in ("", " ") else None
            if token and not token[1].isalpha() and is_known(token[1]):
                parts.append([token[1].lower()])
                self._end, self._amount = token.end(), token[1] if token[1].isdecimal() else ""
                continue
            for pattern, handler in _RULES:
                if match := pattern.match(self._text, self._start):
                    self._end = match.end()
                    parts += handler(self, *match.groups(""))
                    self._amount = match[0] if self._is_amount(match[0]) else ""
                    break
        return parts

    def _is_amount(self, written: str) -> bool:
        if any(map(str.isdecimal, written)):
            return True
        is_unit = written[0] in "%‰°'\"" or written in tables.CURRENCIES or written.lower() in tables.UNITS
        return bool(self._amount) and (is_unit or written in SCALES or (written.isalpha() and self._before != " "))

    @property
    def _before(self) -> str:
        return self._text[self._start - 1 : self._start] if self._start else ""

    @property
    def _after(self) -> str:
        return self._text[self._end : self._end + 1]

    @property
    def _head(self) -> str:
        """The text before, as far back as it can matter."""
        return self._text[max(0, self._start - _CONTEXT) : self._start]

    @property
    def _tail(self) -> str:
        return self._text[self._end : self._end + _CONTEXT]

    def _refusal(self, problem: str) -> DsrError:
        start = self._text.rfind(" ", 0, self._start) + 1
        return DsrError(f"{self._text[start:].split(' ')[0]!r} {problem}")

    def _counted(self, names: list[tuple[str, str]]) -> Part:
        """Give a unit's names. Both forms are usual, as in "five miles" and "a five mile run"."""
        return [form for one, many in names for form in ((one, many) if self._amount == "1" else (many, one))]

    # Dates come first, as they may begin with a word or a number.

    @_reads(rf"({_MONTH}) {_DAY}{_ENDS}")
    def _month_and_day(self, month: str, day: str, suffix: str) -> list[Part]:
        days = joined(["", "the"], numbers.ordinal(int(day)))
        return [_month(month), days if suffix else numbers.integer(day) + days]

    @_reads(rf"{_DAY} (?:of )?({_MONTH}){_ENDS}")
    def _day_and_month(self, day: str, suffix: str, month: str) -> list[Part]:
        article = [""] if self._head.lower().endswith("the ") else ["", "the"]
        has_of = " of " in self._text[self._start : self._end]
        days = joined(article, numbers.ordinal(int(day)), ["of"] if has_of else ["", "of"])
        return [days if suffix else joined(numbers.integer(day), ["of" * has_of]) + days, _month(month)]

    @_reads(r"(?i:no\. ?|nr\.? ?|# ?|№ ?)(?=\d)")
    def _number_sign(self) -> list[Part]:
        if self._before.isalpha():
            return [["sharp"] if self._before in "ABCDEFG" else ["number", "hash"]]
        return [["number", "hash", "pound"] if self._text[self._start] == "#" else ["number"]]

    @_reads(rf"(?i:(km/h|m/s|[kcm]?m²|c?m³|ft²|sq\.? ?(?:ft|k?m)|fl\.? ?oz)){_ENDS}")
    def _compound_unit(self, symbol: str) -> list[Part]:
        return [self._counted(tables.UNITS[re.sub("[. ]", "", symbol.lower())])]

    @_reads(rf"(USD|EUR|GBP) ?({_NUMBER})(?: (thousand|million|billion))?{_ENDS}")
    def _sum_with_code(self, code: str, amount: str, scale: str) -> list[Part]:
        return [numbers.decimal(amount), [scale], [*self._counted(tables.UNITS[code.lower()]), code]]

    @_reads(rf"({_LETTER}(?:{_LETTER}|[\u0300-\u036f]|['`\u00b4_\u00b7](?={_LETTER}))*)")
    def _word(self, word: str) -> list[Part]:
        key = word.lower()
        if not word.isascii() and any(unicodedata.category(letter)[0] == "N" for letter in word):
            raise self._refusal("holds a sign that cannot be read; write it in words")
        is_in_code = word.isascii() and word.isalpha() and (self._before.isdecimal() or self._after.isdecimal())
        itself = word.upper() if self._is_initialism(word) or (is_in_code and 1 < len(word) <= 4) else key
        if itself.isupper() and re.fullmatch(r"[A-Z]+'?s", word):
            itself = word

        if unit := tables.UNITS.get(word) or tables.UNITS.get(key):
            spelled = [word.upper()] if word.isascii() else []
            return [self._counted(unit) + spelled if self._amount else spelled + self._counted(unit)]
        if (
            self._amount
            and "°" not in self._head[-2:]
            and (unit := tables.UNITS_AFTER_NUMBERS.get(word) or tables.UNITS_AFTER_NUMBERS.get(key))
        ):
            return [[itself, *self._counted(unit)]]
        if word in tables.DIRECTIONS and "°" in self._head:
            return [[key, tables.DIRECTIONS[word]]]
        if word == "x" and self._after.isdecimal():
            return [["x", "times"]]
        if roman := _ROMAN.fullmatch(word):
            number = 10 * word.removesuffix(roman[1]).count("X") + _ROMAN_ONES.index(roman[1])
            return [[*numbers.cardinal(number), *joined(["the"], numbers.ordinal(number)), " ".join(key)]]
        if key in tables.ABBREVIATIONS:
            return [[itself if re.search("[aeiou]", key) else word.upper(), *tables.ABBREVIATIONS[key]]]
        return [[itself]]

    def _is_initialism(self, word: str) -> bool:
        if not _INITIALISM.fullmatch(word):
            return False
        is_word = word in tables.SHORT_WORDS or (len(word) > 3 and re.search("[AEIOUY]", word))
        return not (self._style.is_all_capitals and is_word)

    # Numbers, from the most particular form to the plainest.

    @_reads(rf"(\d{{4}})-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01]){_ENDS}")
    def _iso_date(self, year: str, month: str, day: str) -> list[Part]:
        name, days = [tables.MONTHS[int(month) - 1]], joined(["", "the"], numbers.ordinal(int(day)))
        return [joined(name, days) + joined(days, ["of"], name), numbers.integer(year)]

    @_reads(r"\d+/\d+/\d+")
    def _date_with_slashes(self) -> list[Part]:
        raise self._refusal("could have its day or its month first; write the month's name")

    @_reads(r"(0?[1-9]|1[0-2])(?:[:.]([0-5]\d))?( ?)(?i:([ap])(\.? ?)m)\b\.?")
    def _time_with_half_of_day(self, hour: str, minute: str, space: str, half: str, gap: str) -> list[Part]:
        times = numbers.time_of_day(int(hour), int(minute or 0))
        suffix = f"{half.upper()}M" if space and not gap else f"{half.lower()} m"
        if int(minute or 0):
            return [times, [suffix]]
        names = ["noon" if half in "pP" else "midnight"] if int(hour) == 12 else []
        return [joined(times[::-1], [suffix]) + names]

    @_reads(r"([01]?\d|2[0-4]):([0-5]\d)(?!:?\d)")
    def _time(self, hour: str, minute: str) -> list[Part]:
        readings = list(numbers.time_of_day(int(hour), int(minute)))
        if re.match("(?i) o'? ?clock", self._tail):
            return [readings[1:] if minute == "00" else readings]
        if len(hour) == 2:
            military = [words for words in numbers.integer(hour + minute) if "thousand" not in words]
            military += joined(numbers.cardinal(int(hour)), ["hundred"]) if minute == "00" else []
            readings += joined(military, ["", "hours"] if minute == "00" else [""])
        if 12 < int(hour) < 24:
            readings += joined(numbers.time_of_day(int(hour) - 12, int(minute))[: 1 if int(minute) else 2], ["p m"])
        return [readings + {"12:00": ["noon"], "0:00": ["midnight"]}.get(f"{int(hour) % 24}:{minute}", [])]

    @_reads(r"(\d{1,2}):([0-5]\d):([0-5]\d)(?!:?\d)")
    def _time_with_seconds(self, *fields: str) -> list[Part]:
        names = [["hours", "hour"], ["minutes", "minute"], ["seconds", "second"]]
        amounts = [joined(numbers.cardinal(int(n)), name) for n, name in zip(fields, names, strict=True) if int(n)]
        return [joined(*map(numbers.integer, fields)) + (joined(*amounts) if amounts else [])]

    @_reads(r"(\d+):(\d+)(?![:.]?\d)")
    def _ratio(self, first: str, second: str) -> list[Part]:
        return [numbers.integer(first), ["to", "by", ""], numbers.integer(second)]

    @_reads(
        rf"(?:US)?({_CURRENCY}) ?(-?)({_NUMBER})(?:-{_CURRENCY}?({_NUMBER}))?"
        rf"(?i: ?(thousand|million|billion|trillion|bn|mn)\b|([kmb])\b)?"
    )
    def _sum(self, sign: str, minus: str, amount: str, upper: str, scale: str, short_scale: str) -> list[Part]:
        if re.match(r"[.,]\d", self._tail):
            raise self._refusal("is no sum that can be read; write it as in $1,200.50")
        one, many, one_small, many_small = tables.CURRENCIES[sign]
        parts = [["minus", "negative"]] if minus else []
        scale = (scale or short_scale).lower()
        scales = [tables.SHORT_SCALES.get(scale, scale), *(["k"] if scale == "k" else [])]
        if upper:
            parts += [numbers.decimal(amount), ["to", f"{many} to"]]
            amount = upper
        whole, _, cents = amount.partition(".")
        units = [one] if whole == "1" and not scale else [many, one]
        if scale or len(cents) != 2 or not one_small:
            readings = numbers.decimal(amount) + ["a"] * (amount == "1")
            return [*parts, readings, scales, [many] if cents else units]
        large = joined(numbers.decimal(whole or "0") + ["a"] * (whole == "1"), units)
        small = joined(numbers.cardinal(int(cents)), [one_small if int(cents) == 1 else many_small])
        if not int(cents) or not whole.strip("0"):
            return [*parts, small if int(cents) else large]
        bare = numbers.integer(cents)[: 1 if int(cents) > 9 else 2]
        return [*parts, joined(large, ["", "and"], small) + joined(large + numbers.decimal(whole)[:1], bare)]

    @_reads(r"\d+(?:\.\d+)?[eE][-+]\d")
    def _exponent(self) -> list[Part]:
        raise self._refusal("has an exponent; write the number out")

    @_reads(r"(\d+(?:\.\d+){2,})")
    def _dotted(self, text: str) -> list[Part]:
        return _between(text.split("."), ["point", "dot"])

    @_reads(r"(?:(\d{1,9})[ -](?=\d/\d\d?\b))?(\d{1,9})/(\d{1,9})(?:st|nd|rd|th)?(?!\.?\d)")
    def _fraction(self, whole: str, numerator: str, denominator: str) -> list[Part]:
        names = numbers.fraction(numerator, denominator)
        wholes = [numbers.integer(whole)] if whole else []
        if not names:
            return wholes + _between([numerator, denominator], ["slash", "over", "out of", ""])
        if whole:
            return [*wholes, ["and"], names]
        names += [name[2:] for name in names if name in ("a half", "a quarter")]
        if re.match(r" ?(?!of |an? )[^\W\d]", self._tail):  # as in "half a cup"
            names += joined(names, ["of a", "of an"]) + (["half a", "half an"] if "half" in names else [])
        links = ["over", "out of", "of", "slash", *[""] * (int(numerator) <= 12 < int(denominator) <= 31)]  # or a date
        return [names + joined(numbers.integer(numerator)[:1], links, numbers.integer(denominator)[:1])]

    @_reads(r"(\d{1,9}|\d{1,3}(?:,\d{3}){1,2})(?i:st|nd|rd|th)\b")
    def _ordinal(self, digits: str) -> list[Part]:
        return [numbers.ordinal(int(digits.replace(",", "")))]

    @_reads(r"(\d{1,3}0)'?s\b|(\d{1,4})'s\b")
    def _plural(self, decade: str, other: str) -> list[Part]:
        amounts = numbers.integer(decade or other)
        plural = re.sub("(?<=x)$", "e", re.sub("y$", "ie", amounts[0])) + "s"
        return [[plural, *(joined(amounts, ["seconds"]) if decade else [])]]

    @_reads(r"(\d+(?:-\d+)+)(?![.,:/]?\d)")
    def _code_or_range(self, text: str) -> list[Part]:
        first, second, *more = groups = text.split("-")
        is_phone_number = (len(first), len(second)) == (3, 4) and int(first + second) % 10
        if more or is_phone_number or any(len(n) > 1 and not int(n[0]) for n in groups):
            return _between(groups, ["", "dash"] if more else ["", "dash", "to"], numbers.code)
        is_range = int(first) < int(second)
        return _between(groups, ["to", "through", "dash"] if is_range else ["dash", "to", "minus", ""])

    @_reads(rf"({_NUMBER})(?!\d)((?:,\d+)*)")
    def _number(self, number: str, more: str) -> list[Part]:
        if more.count(",") == 1 or re.search(r",\d{3}", more):
            raise self._refusal("could be one number or several; write a point before decimals, or add a space")
        return [numbers.decimal(text) for text in (number, *more.split(",")[1:])]

    # Signs.

    @_reads(r"(?<=\d)\.\.+-?\d|:(?=[^ \"')])|(?<!\w)[$@%~](?=[^\W\d])|(?<=\S)!(?=\w)|(?<=\w);(?=\w)")
    def _other_notation(self) -> list[Part]:
        raise self._refusal(
            "is in another tool's notation, such as Rhasspy's; write the spoken words, with a value as a tag such as "
            "{speed=2}, and a list or a range as a rule such as <dsr.number>"
        )

    @_reads(r"(-+)")
    def _dash(self, dashes: str) -> list[Part]:
        minus = ["minus", "negative"]
        before, after = self._before, self._after
        if _STARTS_NUMBER.match(self._text, self._end):
            if self._amount and before != " ":
                return [["to", "through", "dash"], *[minus] * (len(dashes) - 1)]
            if self._amount and after == " ":
                return [["minus", "to"]]
            return [["", "dash", *["minus"] * before.islower()] if before.isalpha() else minus]
        if before.isalnum() and after.isalnum():
            return [["", "dash"]] if before.isdecimal() or self._head.isupper() else []
        is_grade = re.search(r"(?<!\w)(?:[A-Z]|AB|\d+)$", self._head)  # as in O- and 5-
        is_alone = before in ("", " ") and after in ("", " ") and len(dashes) == 1
        if self._amount and self._text == "-":
            return [["minus", "to", "dash"]]
        if is_grade or (is_alone and not after) or (self._style.has_plus and after in ("", " ")):
            return [minus]
        return [["", "minus"]] if is_alone else []

    @_reads(r"\+/?-")
    def _plus_or_minus(self) -> list[Part]:
        return [tables.SIGNS["±"]]

    @_reads(r"°(?: ?([CFKcf])\b)?")
    def _degrees(self, scale: str) -> list[Part]:
        degrees = self._counted([("degree", "degrees")])
        names = tables.TEMPERATURES.get(scale.upper())
        return [joined(degrees, [*names, ""]) + names[:1] if names else degrees]

    @_reads(r"(?<=\d)(''|['\"])")
    def _feet_or_inches(self, mark: str) -> list[Part]:
        before = self._head
        if re.search(rf"(?<!\w){mark}[^{mark}]*$", before):  # it closes a quotation
            return []
        if "°" in before:
            return [self._counted([("minute", "minutes") if mark == "'" else ("second", "seconds")])]
        inches = self._counted([("inch", "inches")]) + [""] * bool(re.search(r"\d'", before))
        return [self._counted([("foot", "feet")]) if mark == "'" else inches]

    @_reads(f"({_CURRENCY})")
    def _currency(self, sign: str) -> list[Part]:
        if not self._amount and sign != "¢" and self._text != sign:
            raise self._refusal("has no amount; write the currency's name after the number")
        return [self._counted([tables.CURRENCIES[sign][:2]])]

    @_reads("/")
    def _slash(self) -> list[Part]:
        if self._before.isalpha() and self._after.isalpha():
            return [["", "slash", "or", "per"]]
        if self._amount and self._after.isalpha():
            return [["per", "a", "an", "slash"]]
        return [["slash", "over", "divided by", *[""] * (not self._amount and self._text != "/")]]

    @_reads("(?s)(.)")
    def _sign(self, sign: str) -> list[Part]:
        if sign == "#" and re.search(r"(?<!\w)[A-Ga-g]$", self._head):
            return [["sharp"]]
        if sign == "+" and (self._before.isupper() or self._after.isdecimal()):
            return [["plus", "positive"]]
        if sign in tables.SIGNS:
            return [tables.SIGNS[sign]]
        if sign in ".," and (self._after.isdecimal() or (self._amount and self._text == ".")):
            if sign == "," and not self._before.isalnum():
                raise self._refusal("begins with a comma; write a point before decimals")
            return [["", "point", "dot"]] if sign == "." else []
        if sign == "." and self._before.isalnum() and self._text[self._end : self._end + 2].isalpha():
            return [["", "dot"]]
        if unicodedata.category(sign)[0] in "PZ" or sign in "`\u00b4™®©":
            return []
        raise self._refusal(f"holds the sign {sign!r}, which cannot be read; write it in words, or remove it")


def _month(written: str) -> Part:
    key = written.lower().rstrip(".")
    name = next(name for name in tables.MONTHS if name.startswith(key))
    return [name, key]


def _between(groups: list[str], link: Part, say: Callable[[str], Part] = numbers.integer) -> list[Part]:
    return [part for digits in groups for part in (link, say(digits))][1:]
