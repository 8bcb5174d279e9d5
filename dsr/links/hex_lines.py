"""A line of hex for each frame, on standard input and output. Any program can bridge these to another radio."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from itertools import chain

from dsr.console import log
from dsr.data.text import cleaned, unicode_encoding_of
from dsr.errors import DsrError
from dsr.links.base import BRIDGEABLE_BYTES, Accept, FrameLink

_MAX_LINE = 8192


class HexLink(FrameLink):
    """A line that is read may start with its sender's name and a colon."""

    max_bytes = BRIDGEABLE_BYTES

    def open(self, listening: bool) -> None:
        if (sys.stdin if listening else sys.stdout) is None:
            raise DsrError(f"{self.address}: standard {'input' if listening else 'output'} is closed; redirect it")

    def close(self) -> None:
        """Leave the standard streams open."""

    def send(self, frame: bytes) -> None:
        print(frame.hex(), flush=True)

    def listen(self, accept: Accept) -> None:
        for number, line in enumerate(_lines(_decoded(_chunks())), 1):
            sender, _, digits = cleaned(line).rpartition(":")
            try:
                frame = bytes.fromhex("".join(digits.split()))
            except ValueError:
                log.warning("Skipped line %d: it is neither HEX nor SENDER: HEX.", number)
                continue
            if frame:
                accept(sender.strip(), frame)


def _chunks() -> Iterator[bytes]:
    """Read unbuffered, since a thread that waits in `sys.stdin` keeps the interpreter from shutting down."""
    descriptor = sys.stdin.fileno()
    while chunk := os.read(descriptor, 65536):
        yield chunk


def _decoded(chunks: Iterator[bytes]) -> Iterator[str]:
    """Decode the chunks as they come. A bad byte stays visible, so that two names do not become one."""
    first = next(chunks, b"")
    return codecs.iterdecode(chain([first], chunks), unicode_encoding_of(first) or "utf-8", "backslashreplace")


def _lines(texts: Iterator[str]) -> Iterator[str]:
    unfinished = ""
    for text in texts:
        *lines, unfinished = re.split(r"\r*\n|\r", unfinished + text)
        yield from lines
        unfinished = unfinished[:_MAX_LINE]
    yield unfinished
