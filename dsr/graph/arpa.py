"""Reads back-off language models in the ARPA format."""

import math
import re
from pathlib import Path

from dsr.data.text import Line, read_lines
from dsr.errors import DsrError

Ngrams = dict[tuple[str, ...], tuple[float, float]]
"""Each n-gram's log probability and log back-off weight, in natural logarithms."""

START, END = "<s>", "</s>"


def read_arpa(path: Path, max_ngrams: float = math.inf) -> Ngrams:
    lines = read_lines(path)
    if not any(line.text.lower() == "\\data\\" for line in lines):  # also skips the preamble
        raise DsrError(f"{path}: no \\data\\ line, so not an ARPA language model; give an ARPA file, or `loop`")
    ngrams: Ngrams = {}
    declared: dict[int, int] = {}
    found: dict[int, int] = {}
    order = 0
    for line in lines:
        if line.text.lower() == "\\end\\":
            break
        if heading := re.fullmatch(r"\\(\d+)-grams:", line.text, re.IGNORECASE):
            order = int(heading[1])
        elif order:
            words, weights = _parse_entry(line, order)
            ngrams[words] = weights
            found[order] = found.get(order, 0) + 1
        elif count := re.fullmatch(r"ngram\s+(\d+)\s*=\s*(\d+)", line.text, re.IGNORECASE):
            declared[int(count[1])] = int(count[2])
            if sum(declared.values()) > max_ngrams:
                raise DsrError(
                    f"{path}: over {max_ngrams:,} n-grams are too many for a decoding graph; prune the model, and "
                    "rescore with the whole one"
                )
    else:
        raise DsrError(f"{path}: no \\end\\ line, so the file is cut short; copy it again")
    for order, expected in declared.items():
        if found.get(order, 0) != expected:
            raise DsrError(
                f"{path}: the header promises {expected} {order}-grams, but there are {found.get(order, 0)}; "
                "correct the header or copy the file again"
            )
    return ngrams


def _parse_entry(line: Line, order: int) -> tuple[tuple[str, ...], tuple[float, float]]:
    fields = line.text.split()
    try:
        probability, backoff = float(fields[0]), float(fields[order + 1]) if len(fields) > order + 1 else 0.0
    except ValueError:
        probability = backoff = math.nan
    if len(fields) not in (order + 1, order + 2) or not (probability <= 1e-4 and backoff < math.inf):
        raise line.error(f"not a {order}-gram; expected a log probability, {order} word(s) and an optional back-off")
    words = tuple(word.lower() if word.lower() in (START, END) else word for word in fields[1 : order + 1])
    return words, (max(probability, -99) * math.log(10), max(backoff, -99) * math.log(10))
