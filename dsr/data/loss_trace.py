"""Recorded packet losses."""

from pathlib import Path

from dsr.data.text import read_lines
from dsr.errors import DsrError


def read_loss_trace(path: Path) -> tuple[bool, ...]:
    """A 0 for each packet that arrived and a 1 for each that was lost. Separators and `#` comments are skipped."""
    losses: list[bool] = []
    for line in read_lines(path):
        marks = "".join(line.text.partition("#")[0].replace(",", " ").replace(";", " ").split())
        if other := marks.strip("01"):
            raise line.error(f"{other[:20]!r} is neither 0 (arrived) nor 1 (lost); correct the trace")
        losses += (mark == "1" for mark in marks)
    if not losses:
        raise DsrError(f"{path}: no packets in the trace; write 0 for each that arrived and 1 for each that was lost")
    return tuple(losses)
