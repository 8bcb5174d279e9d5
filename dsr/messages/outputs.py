"""Where a gateway's results go. An output that raises stops the gateway, and the message stays in the spool."""

import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.base import FrameLink, cause_of
from dsr.messages.results import Result
from dsr.storage import atomically

Output = Callable[[Result], None]

ARCHIVE_VERSION = 1
NO_WORDS = "[no words]"


class Archive:
    """A folder with `ID.dsr` and `ID.json` for each result."""

    def __init__(self, folder: Path) -> None:
        if not folder.exists():
            folder.mkdir(mode=0o700, parents=True)  # words that came encrypted are not for the machine's other users
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise DsrError(f"--archive {folder}: not a folder that can be written to; name another")
        self._folder = folder

    def __call__(self, result: Result) -> None:
        """Store a result. The JSON comes last, so that whoever finds it finds the speech too."""
        line = result.to_json(version=ARCHIVE_VERSION)
        for suffix, content in ((".dsr", result.stream.to_bytes()), (".json", f"{line}\n".encode())):
            with atomically(self._folder / (result.message.id + suffix)) as draft, draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # the spool is about to forget it


def print_json(result: Result) -> None:
    print(f"{result.to_json()}\n", end="", flush=True)  # one write, so that a kill seldom cuts the line


def end_cut_line() -> None:
    """If standard output is a file that ends within a line, end that line.

    A kill can cut even one write to a file. The result then comes again, and must not be joined to the stump.
    """
    with suppress(OSError, ValueError):  # a file that cannot be read back is left as it is
        descriptor = sys.stdout.fileno()
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode) and status.st_size:
            with Path(f"/dev/fd/{descriptor}").open("rb") as file:
                file.seek(-1, os.SEEK_END)
                is_cut = file.read(1) != b"\n"
            if is_cut:
                print(flush=True)


def reply_with_text(link: FrameLink, result: Result) -> None:
    """Send the words back. It tries once, since a radio promises no more."""
    try:
        link.reply(result.message.sender, result.text or NO_WORDS)
    except OSError as error:
        log.warning("%s: no reply went to %r (%s).", link.address, result.message.sender, cause_of(error))
