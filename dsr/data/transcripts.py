"""Files of transcripts: `ID words` a line, or `words (ID)` as in Sphinx and NIST's trn."""

import re
from pathlib import Path

from dsr.data.text import Line, add_once, bare, read_lines

_TRN = re.compile(r"(.*?)\s*(?<!\S)\((.+)\)\s*")
_SENTENCE_MARKS = {"<s>", "</s>", "<sil>"}


def words_of(text: str) -> tuple[str, ...]:
    return tuple(word for word in text.split() if bare(word).strip("-") and word.lower() not in _SENTENCE_MARKS)


def read_transcripts(path: Path) -> dict[str, tuple[str, ...]]:
    lines = list(read_lines(path, keep_tabs=True))
    matches = [match for line in lines if (match := _TRN.fullmatch(line.text))]
    if len(matches) == len(lines):
        rows = [(match[2], match[1]) for match in matches]
    else:
        rows = [_split_off_id(line.text) for line in lines]
    table: dict[str, Line] = {}
    for line, (key, text) in zip(lines, rows, strict=True):
        add_once(table, key, line._replace(text=text))
    return {key: words_of(line.text) for key, line in table.items()}


def _split_off_id(text: str) -> tuple[str, str]:
    """`dsr decode` ends the ID with a tab, as a file's stem may hold spaces."""
    key, *words = text.split("\t" if text.count("\t") == 1 else None, 1)
    return key.strip(), "".join(words)
