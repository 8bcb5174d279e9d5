"""Files of transcripts: `ID words` a line, or `words (ID)` as in Sphinx and NIST's trn."""

import re
from collections.abc import Container
from pathlib import Path

from dsr.data.normalise import SENTENCE_MARKS, SPOKEN_SIGNS, strip_punctuation
from dsr.data.text import Line, add_once, read_list, split_fields

_SPHINX_SCORE = re.compile(r"(.*\S) (-?\d+)")


def words_of(text: str) -> tuple[str, ...]:
    """The words as they are written, without sentence marks and punctuation that stands alone."""
    words = (word.strip() for word in split_fields(text) if word.lower() not in SENTENCE_MARKS)
    return tuple(word for word in words if strip_punctuation(word) or word in SPOKEN_SIGNS)


def read_transcripts(path: Path, known_ids: Container[str] = ()) -> dict[str, tuple[str, ...]]:
    """The words of each ID. `known_ids`, such as the reference's, settle lines that could be read in two ways."""
    lines = transcript_lines(list(read_list(path, keep_tabs=True)), known_ids)
    return {key: words_of(line.text) for key, line in lines.items()}


def transcript_lines(lines: list[Line], known_ids: Container[str]) -> dict[str, Line]:
    """Return each ID's line, with just the transcript as its text."""
    texts = [line.text for line in lines]
    rows = _trn_rows(texts, known_ids) or _kaldi_rows(texts, known_ids)
    table: dict[str, Line] = {}
    for line, (key, text) in zip(lines, rows, strict=True):
        add_once(table, key, line._replace(text=text))
    return table


def _trn_rows(texts: list[str], known_ids: Container[str]) -> list[tuple[str, str]] | None:
    """None unless every line ends in an ID in parentheses. PocketSphinx puts a log score after each ID."""
    rows = []
    for text in map(str.rstrip, texts):
        start = _opening_parenthesis(text)
        if start is None:
            return None
        rows.append((text[start + 1 : -1].strip(), text[:start]))
    scored = [match for match in (_SPHINX_SCORE.fullmatch(key) for key, _ in rows) if match]
    if len(scored) < len(rows) or any(match[0] in known_ids for match in scored):
        return rows
    if any(match[2].startswith("-") or match[1] in known_ids for match in scored):
        return [(match[1], words) for match, (_, words) in zip(scored, rows, strict=True)]
    return rows


def _opening_parenthesis(text: str) -> int | None:
    """Of the pair that ends the text. The words and the ID may hold pairs of their own."""
    if not text.endswith(")") or text.endswith("()"):
        return None
    depth = 0
    for position in reversed(range(len(text))):
        depth += {")": 1, "(": -1}.get(text[position], 0)
        if depth <= 0 and text[position] == "(":
            return position if position == 0 or text[position - 1].isspace() else None
    return None


def _kaldi_rows(texts: list[str], known_ids: Container[str]) -> list[tuple[str, str]]:
    """`dsr decode` ends each ID with a tab, as a file's stem may hold spaces. Other tabs at the end mean nothing."""
    ids_end_in_tabs = all("\t" in text for text in texts) and any("\t" in text.rstrip() for text in texts)
    rows = []
    for text in texts:
        trimmed = text.rstrip()
        if trimmed.count("\t") == 1:
            key, *words = trimmed.split("\t")
        elif "\t" not in trimmed and "\t" in text and (ids_end_in_tabs or trimmed in known_ids):
            key, *words = [trimmed]
        else:
            is_pasted = " " not in trimmed and "\t" not in trimmed and trimmed not in known_ids  # with no-break spaces
            key, *words = split_fields(trimmed.replace("\xa0", " ") if is_pasted else trimmed, maxsplit=1)
        rows.append((key.strip(), "".join(words)))
    return rows
