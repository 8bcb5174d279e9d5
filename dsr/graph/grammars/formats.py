"""Tells a phrase list, JSGF and ARPA apart by their content, and reads them."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from dsr.data.text import Line, cleaned, read_text
from dsr.errors import DsrError
from dsr.graph.grammars.imports import link
from dsr.graph.grammars.jsgf import parse_jsgf
from dsr.graph.grammars.phrases import parse_phrases
from dsr.graph.grammars.rules import Rules
from dsr.graph.limits import GrammarLimits
from dsr.graph.ngram.arpa import is_data_line, language_model_lines, not_arpa, parse_arpa
from dsr.graph.ngram.model import END, Ngrams

GrammarSource = Path | str | Sequence[str]
"""A file, a grammar's text, or phrases. A string is never taken for a file's name."""

_TEXT_NAME = Path("grammar")
_JSGF_LINE = re.compile(r"#JSGF\b|(?!#|//|;).*?<[^<>]{1,200}>\s{0,200}=", re.IGNORECASE)  # the header, or a rule
_JSGF_ENCODING = re.compile(rb"#JSGF[ \t]+[\w.]+[ \t]+([\w-]+)", re.IGNORECASE)
_ARPA_LINE = re.compile(r"\\\d+-grams:|ngram\s+1\s*=", re.IGNORECASE)
_OTHER_FORMATS = {
    r"<\?xml|<grammar\b": "SRGS in XML",
    r"#ABNF": "SRGS in ABNF",
    r"FSG_BEGIN": "a finite-state grammar of Sphinx",
    r"VERSION=1": "a lattice or word network of HTK",
    r"\$\w+\s*=": "a grammar of HTK",
    r'\[\s*("|$)|\{\s*("|$)': "JSON",
    r"\[\w+\]$": "Rhasspy's sentences.ini",
}
_YAML_LINE = re.compile(r"(- )?(intents|sentences|lists|responses|expansion_rules):$|language: *[\"']?[a-z]{2}\b")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def name_of(source: GrammarSource) -> Path:
    """Return what errors call a grammar."""
    return source if isinstance(source, Path) else _TEXT_NAME


def read_grammar(
    source: GrammarSource, limits: GrammarLimits, max_ngrams: int, is_usable: Callable[[str], object] | None
) -> Rules | Ngrams:
    """Read the linked rules of a phrase list or of JSGF, or the n-grams of an ARPA model.

    Only a grammar that is itself a file may import files. The last two arguments are those of `parse_arpa`.
    """

    def read_import(path: Path) -> Rules:
        content = _read_one(path, limits, max_ngrams, is_usable)
        if not isinstance(content, Rules):
            raise DsrError(f"{path}: an ARPA model cannot be imported; import JSGF or a list of phrases")
        return content

    content = _read_one(source, limits, max_ngrams, is_usable)
    return link(content, read_import if isinstance(source, Path) else None) if isinstance(content, Rules) else content


def _read_one(
    source: GrammarSource, limits: GrammarLimits, max_ngrams: int, is_usable: Callable[[str], object] | None
) -> Rules | Ngrams:
    path = name_of(source)
    if isinstance(source, Path):
        lines = _file_lines(source, limits, max_ngrams)
    elif isinstance(source, str):
        lines = _text_lines(path, source, limits)
    else:
        return parse_phrases(path, _phrase_lines(source, limits), limits)

    # An ARPA file may have any preamble, so only the end of the text shows that there is no \data\ line.
    head = []
    characters = 0
    for line in lines:
        if is_data_line(line):
            ngrams = parse_arpa(path, lines, max_ngrams, is_usable)
            if not any(ngram[-1] == END and END not in ngram[:-1] for ngram in ngrams):
                raise DsrError(f"{path}: the language model has no {END}, so no sentence can end; add it as a 1-gram")
            return ngrams
        head.append(line)
        characters += len(line.text)
        _check_length(path, characters + line.number - 1, limits)
    return _parse_rules(path, head, limits)


def _parse_rules(path: Path, lines: list[Line], limits: GrammarLimits) -> Rules:
    for pattern, description in _OTHER_FORMATS.items():
        if lines and re.match(pattern, lines[0].text):
            raise DsrError(f"{path}: this is {description}, which is not read; give phrases a line each, JSGF or ARPA")
    if yaml := next((line for line in lines if _YAML_LINE.match(line.text)), None):
        raise yaml.error("this is YAML, such as Home Assistant's sentences; give phrases a line each, JSGF or ARPA")
    if any(_JSGF_LINE.match(line.text) for line in lines):
        texts = [""] * lines[-1].number  # with the blank lines again, for errors to count
        for line in lines:
            texts[line.number - 1] = line.text
        return parse_jsgf(path, "\n".join(texts), limits)
    if any(_ARPA_LINE.match(line.text) for line in lines):
        raise not_arpa(path)
    return parse_phrases(path, lines, limits)


def _file_lines(path: Path, limits: GrammarLimits, max_ngrams: int) -> Iterator[Line]:
    if path.is_file():  # a pipe cannot be read twice
        with path.open("rb") as file:
            declared = _JSGF_ENCODING.match(file.read(100))
        if declared and not declared[1].lower().startswith(b"utf"):
            text = read_text(path, declared[1].decode(), max_bytes=4 * limits.characters)
            return _text_lines(path, text, limits)
    return language_model_lines(path, max_ngrams)


def _text_lines(path: Path, text: str, limits: GrammarLimits) -> Iterator[Line]:
    _check_length(path, len(text), limits)
    if _NOT_TEXT.search(text):
        raise DsrError(f"{path}: it holds characters that are not text; give phrases a line each, JSGF or ARPA")
    for number, line in enumerate(cleaned(text).split("\n"), 1):
        if line.strip():
            yield Line(path, number, line.strip(" \t"))


def _phrase_lines(phrases: Sequence[str], limits: GrammarLimits) -> Iterator[Line]:
    if not isinstance(phrases, Sequence) or not all(isinstance(phrase, str) for phrase in phrases):
        raise DsrError(f"{_TEXT_NAME}: not text; give a grammar's text, a list of phrases, or a file as a Path")
    _check_length(_TEXT_NAME, len(phrases) + sum(map(len, phrases)), limits)
    text = "\n".join(re.sub(r"[\r\n]", " ", phrase) for phrase in phrases)
    return _text_lines(_TEXT_NAME, text, limits)


def _check_length(path: Path, characters: int, limits: GrammarLimits) -> None:
    if characters > limits.characters:
        raise DsrError(
            f"{path}: over {limits.characters:,} characters, which is the limit for all but an ARPA file; "
            "make it smaller"
        )
