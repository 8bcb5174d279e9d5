"""Recorded packet losses."""

import re
from pathlib import Path

from dsr.data.text import read_lines
from dsr.errors import DsrError

_MAX_BYTES = 1 << 25


def read_loss_trace(path: Path) -> tuple[bool, ...]:
    """A 0 for each packet that arrived and a 1 for each that was lost. Separators and `#` comments are skipped."""
    parts = []
    for line in read_lines(path, max_bytes=_MAX_BYTES, max_lines=3_000_000):
        marks = re.sub(r"[\s,;]+", "", line.text.partition("#")[0])
        other = marks.strip("01")
        if other:
            raise line.error(f"{other[:20]!r} is neither 0 (arrived) nor 1 (lost); correct the trace")
        parts.append(marks)
    if not any(parts):
        raise DsrError(f"{path}: no packets in the trace; write 0 for each that arrived and 1 for each that was lost")
    return tuple(mark == "1" for mark in "".join(parts))
