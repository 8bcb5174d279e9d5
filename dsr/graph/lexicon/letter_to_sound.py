"""English pronunciations for words that no dictionary has: espeak-ng's letter-to-sound rules, mapped to ARPAbet."""

import subprocess
import sys
import unicodedata
from collections.abc import Sequence

from dsr.errors import DsrError
from dsr.graph.lexicon import espeak_worker
from dsr.graph.lexicon.files import Pronunciation

_TIMEOUT_SECONDS = 60
_STRESS_MARKS = "',%="

# The names of espeak-ng's American English phonemes that each sequence of ARPAbet phones stands for.
_ESPEAK_NAMES = {
    "AA": "0 0# A: A",
    "AA N": "A~",
    "AA R": "A@",
    "AE": "a aa",
    "AH": "@ @2 @5 @# V a# a#2",
    "AH L": "@L l-",
    "AH M": "m-",
    "AH N": "n-",
    "AO": "O: O O2",
    "AO N": "O~",
    "AO R": "o@ O@",
    "AW": "aU",
    "AW ER": "aU@",
    "AY": "aI",
    "AY AH": "aI@",
    "AY ER": "aI3",
    "B": "b",
    "CH": "tS",
    "D": "d d#",
    "DH": "D",
    "EH": "E E# E2 e",
    "EH R": "e@",
    "ER": "3 3:",
    "EY": "eI e:",
    "F": "f",
    "G": "g",
    "HH": "h",
    "IH": "I I2 I#",
    "IH R": "i@3",
    "IY": "i i: i::",
    "IY AH": "i@",
    "JH": "dZ",
    "K": "k x",
    "L": "l l#",
    "M": "m",
    "N": "n",
    "N Y": "n^",
    "NG": "N",
    "OW": "oU o o:",
    "OY": "OI",
    "P": "p",
    "R": "r",
    "S": "s",
    "SH": "S",
    "T": "t t# t2 ?",
    "TH": "T",
    "UH": "U",
    "UH R": "U@",
    "UW": "u: u",
    "V": "v",
    "W": "w w#",
    "Y": "j",
    "Z": "z z#",
    "ZH": "Z",
    "": "; r- @- _ _: _! _|",  # glides between vowels, and pauses
}
_ARPABET = {name: phones.split() for phones, names in _ESPEAK_NAMES.items() for name in names.split()}


def letter_to_sound(words: Sequence[str]) -> dict[str, Pronunciation]:
    """Pronounce each word in ARPAbet. One in another script, or one with no sound, is left out."""
    words = [word for word in words if _is_latin(word)]
    if not words:
        return {}
    pronunciations = zip(words, map(_in_arpabet, _espeak_phonemes(words)), strict=True)
    return {word: phones for word, phones in pronunciations if phones}


def _is_latin(word: str) -> bool:
    """espeak-ng would read other scripts by the names of their letters."""
    return word.isprintable() and all("LATIN" in unicodedata.name(letter, "") for letter in word if letter.isalpha())


def _espeak_phonemes(words: Sequence[str]) -> list[str]:
    text = "".join(word.lower() + "\n" for word in words)  # capitals would be spelled out
    command = [sys.executable, espeak_worker.__file__]
    try:
        result = subprocess.run(command, input=text.encode(), capture_output=True, timeout=_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        cause = f"it took over {_TIMEOUT_SECONDS} s"
    else:
        lines = result.stdout.decode(errors="replace").splitlines()
        if result.returncode == 0 and len(lines) == len(words):
            return lines
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
    raise DsrError(
        f"espeak-ng could not make pronunciations for words such as {words[0]!r} ({cause}); install "
        "espeakng-loader, or add the words to the model's lexicon"
    )


def _in_arpabet(phonemes: str) -> Pronunciation:
    """Map espeak-ng's phonemes to ARPAbet; to no phones at all if one is not English."""
    phones: list[str] = []
    for phoneme in phonemes.split():
        name = phoneme.lstrip(_STRESS_MARKS)
        if name not in _ARPABET:
            return ()
        for phone in _ARPABET[name]:
            is_second_r = phone == "R" and phones[-1:] in (["R"], ["ER"])  # it is written again before a vowel
            if not is_second_r:
                phones.append(phone)
    return tuple(phones)
