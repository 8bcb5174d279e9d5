"""ARPAbet, the phone set of the CMU dictionary."""

from collections.abc import Container
from string import ascii_uppercase

VOWELS = frozenset(
    ("AA", "AE", "AH", "AO", "AW", "AY", "EH", "ER", "EY", "IH", "IY", "OW", "OY", "UH", "UW"),
)

# What stands in for a phone that a model was not trained on, the closest first.
_SUBSTITUTES = {
    "AA": "AO, AH, AE",
    "AE": "EH, AA, AH",
    "AH": "AX, IH, AA, EH",
    "AO": "AA, OW",
    "AW": "AA UH, AA W, AA, OW",
    "AY": "AA IY, AA Y, AH IY",
    "B": "P, V, D",
    "CH": "T SH, SH, JH, T S",
    "D": "T, DH",
    "DH": "D, TH, V, Z",
    "EH": "AE, IH, EY",
    "ER": "AH R, R, AH",
    "EY": "EH IY, EH, IY",
    "F": "TH, V",
    "G": "K, D",
    "HH": "F",
    "IH": "IY, EH, AH",
    "IY": "IH, Y",
    "JH": "D ZH, CH, ZH, D Z",
    "K": "G, T",
    "L": "W, R",
    "M": "N",
    "N": "M, NG",
    "NG": "N, M",
    "OW": "AO, UW",
    "OY": "AO IY, OW IY, AO IH",
    "P": "B, T",
    "R": "ER, L, W",
    "S": "Z, SH, TH",
    "SH": "CH, S, ZH",
    "T": "D, K",
    "TH": "F, DH, S",
    "UH": "UW, AH",
    "UW": "UH, OW, W",
    "V": "F, B, DH",
    "W": "UW, L",
    "Y": "IY, IH",
    "Z": "S, ZH",
    "ZH": "SH, JH, Z",
}
PHONES = frozenset(_SUBSTITUTES)

_LETTER_NAMES = (
    "EY, B IY, S IY, D IY, IY, EH F, JH IY, EY CH, AY, JH EY, K EY, EH L, EH M, EH N, OW, P IY, K Y UW, AA R, EH S, "
    "T IY, Y UW, V IY, D AH B AH L Y UW, EH K S, W AY, Z IY"
)
_LETTERS = dict(zip(ascii_uppercase, map(str.split, _LETTER_NAMES.split(", ")), strict=True))


def spelled_out(initialism: str) -> list[str]:
    """Pronounce letters by their names. A last s in lower case makes a plural.

    >>> spelled_out("PCs")
    ['P', 'IY', 'S', 'IY', 'Z']
    """
    letters = initialism.removesuffix("s")
    phones = [phone for letter in letters.upper() for phone in _LETTERS[letter]]
    plural = {"S": ["IH", "Z"], "CH": ["IH", "Z"], "F": ["S"]}.get(phones[-1], ["Z"])
    return phones if letters == initialism else phones + plural


def nearest_phones(phone: str, available: Container[str]) -> list[str] | None:
    """Return the phone if it is available, or else what sounds most like it; None if nothing does.

    >>> nearest_phones("OY", {"AO", "IY"})
    ['AO', 'IY']
    """
    for choice in [phone, *_SUBSTITUTES[phone].split(", ")]:
        if all(part in available for part in choice.split()):
            return choice.split()
    return None
