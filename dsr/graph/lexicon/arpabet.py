"""ARPAbet, the phone set of the CMU dictionary."""

from collections.abc import Container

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


def nearest_phones(phone: str, available: Container[str]) -> list[str] | None:
    """The phone itself if it is available, or else what sounds most like it; None if nothing does.

    >>> nearest_phones("OY", {"AO", "IY"})
    ['AO', 'IY']
    """
    for choice in [phone, *_SUBSTITUTES[phone].split(", ")]:
        if all(part in available for part in choice.split()):
            return choice.split()
    return None
