"""Where a gateway's results go. An output that raises stops the gateway, and the message stays in the spool."""

import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from dsr.console import log
from dsr.links.base import Link, cause_of
from dsr.links.mqtt import MqttLink
from dsr.messages.results import Result

Output = Callable[[Result], None]

NO_WORDS = "[no words]"
_FIRST_WAIT_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 30.0


def backoff() -> Iterator[float]:
    """The seconds to wait before each new try, without end."""
    seconds = _FIRST_WAIT_SECONDS
    while True:
        yield seconds
        seconds = min(2 * seconds, _LONGEST_WAIT_SECONDS)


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


def publish_json(broker: MqttLink, result: Result) -> None:
    """Tries until the broker has it. Meanwhile, frames gather in the spool."""
    for seconds in backoff():
        try:
            return broker.publish(broker.topic, result.to_json().encode())
        except OSError as error:
            log.warning("%s: %s; trying again in %g s.", broker.address, cause_of(error), seconds)
        time.sleep(seconds)
        with suppress(OSError):
            broker.close()
            broker.open(listening=False)


def reply_with_text(link: Link, result: Result) -> None:
    """One try, since a radio promises no more."""
    try:
        link.reply(result.message.sender, result.text or NO_WORDS)
    except OSError as error:
        log.warning("%s: no reply went to %r (%s).", link.address, result.message.sender, cause_of(error))
