"""Decides in which language a corpus's numbers are read."""

import re
from functools import cache

from dsr.data.corpora.entries import Manifest
from dsr.data.normalise import cmu_dictionary_file
from dsr.data.numerals import knows_language
from dsr.errors import DsrError

_ENGLISH_SHARE = 0.8  # of the running words; the dictionary has many foreign words, as names
_SAMPLE_ENTRIES = 1000
_NEEDS_LANGUAGE = re.compile(r"[\d%&]")


def languages_of(manifest: Manifest, option: str | None) -> list[str | None]:
    """Choose each entry's language: the user's; with `auto` its own, or English if the words are; or None."""
    if option != "auto":
        if option and not re.fullmatch(r"[A-Za-z]{2,3}([-_]\w+)?", option):
            raise DsrError(f"corpus.language={option}: not a language code; write one such as en or de, auto or null")
        languages = [_code(option)] * len(manifest.entries)
    else:
        languages = [_code(entry.language) for entry in manifest.entries]
        if not all(languages) and needs_and_is_english([entry.text for entry in manifest.entries]):
            languages = [language or "en" for language in languages]
    if option and not manifest.is_normalised:
        _warn_of_digits(manifest, languages)
    return languages


def _code(locale: str | None) -> str | None:
    return re.split(r"[-_]", locale.lower())[0] if locale else None


def needs_and_is_english(texts: list[str]) -> bool:
    """Tell whether the texts have numbers or signs to spell out, and are English."""
    if not any(map(_NEEDS_LANGUAGE.search, texts)):
        return False
    sample = texts[:: 1 + len(texts) // _SAMPLE_ENTRIES]
    words = [word for text in sample for word in re.findall(r"\b[^\W\d_]+\b", text[:1000].lower())]
    return bool(words) and sum(word in _english_words() for word in words) >= _ENGLISH_SHARE * len(words)


@cache
def _english_words() -> frozenset[str]:
    return frozenset(re.findall(r"^[a-z]+", cmu_dictionary_file().read_text(encoding="utf-8"), re.MULTILINE))


def _warn_of_digits(manifest: Manifest, languages: list[str | None]) -> None:
    spelled = {language for language in set(languages) if language and knows_language(language)}
    pairs = zip(manifest.entries, languages, strict=True)
    left = [entry for entry, language in pairs if language not in spelled and re.search(r"\d", entry.text)]
    if left:
        manifest.warnings.append(
            f"{manifest.path}: the digits in {len(left)} transcripts, such as {left[0].id}, stay digits. "
            "Write them as words, or name a language that num2words knows, as in corpus.language=de."
        )
