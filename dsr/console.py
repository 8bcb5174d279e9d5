"""Messages and progress bars. All of it goes to standard error, and bars show only in commands."""

import io
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from datetime import timedelta
from typing import NoReturn, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from dsr.errors import DsrError

Item = TypeVar("Item")
Advance = Callable[[float], None]

log = logging.getLogger("dsr")
_terminal = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
_SECONDS_BETWEEN_LINES = 20
_CLEAR_LINE = "\r\x1b[K"
_KEPT_START = 22


class Terminated(BaseException):
    """SIGTERM has stopped the work. Like `KeyboardInterrupt`, it passes through handlers of errors."""


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = "\n".join(map(printable, record.getMessage().split("\n")))
        _terminal.print(text, style="yellow" if record.levelno >= logging.WARNING else None)


def printable(text: str) -> str:
    """Escape control characters, and the bytes of a file's name that are not UTF-8.

    >>> print(printable("café \\x1b]0;title\\a"))
    café \\x1b]0;title\\x07
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1].replace("udc", "x") for letter in text)


def json_line(value: object) -> str:
    """Format a value as one line of JSON in valid UTF-8, with all control characters escaped."""

    def escaped(letter: str) -> str:
        return json.dumps(printable(letter) if "\udc80" <= letter <= "\udcff" else letter)[1:-1]

    line = json.dumps(value, ensure_ascii=False)
    return line if line.isprintable() else "".join(each if each.isprintable() else escaped(each) for each in line)


def show_messages() -> None:
    log.handlers = [_Handler()]
    log.propagate = False
    log.setLevel(logging.INFO)


def report_error(error: DsrError | OSError) -> None:
    message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    print("error:", printable(" ".join(line.strip() for line in message.splitlines())), file=sys.stderr)


def run_command(command: Callable[[], int | None]) -> NoReturn:
    """Run an entry point and exit with its status. Bad input ends in one line, not a traceback."""
    show_messages()
    if isinstance(sys.stdout, io.TextIOWrapper):  # words are UTF-8 in any locale, as the readers expect them
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    try:
        status = command()
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, say `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (DsrError, OSError) as error:
        report_error(error)
        status = 1
    except ModuleNotFoundError as error:  # dsr-runtime lacks those of training and scoring
        report_error(
            DsrError(f"this needs the package {error.name}, which is missing; run `pip install .` in dsr's folder")
        )
        status = 1
    except RuntimeError as error:
        if "no locator available" not in str(error):  # numba's words
            raise
        report_error(DsrError("the compiled search has no folder to be written to; set NUMBA_CACHE_DIR to one"))
        status = 1
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except Terminated as stop:
        print(stop, file=sys.stderr)
        status = 128 + signal.SIGTERM
    sys.exit(status or 0)


@contextmanager
def stopping_on_sigterm(remedy: str) -> Iterator[None]:
    """SIGTERM raises `Terminated`, so that the block cleans up and says why it ends. A launcher's own handler stays."""

    def stop(*_: object) -> NoReturn:
        raise Terminated(f"Stopped by SIGTERM; {remedy}")

    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def progress(description: str, total: float) -> Iterator[Advance]:
    """A bar with the time left; in a log file, a line now and then. Yields the function that advances it."""
    if not (_terminal.is_terminal and log.isEnabledFor(logging.INFO)):
        yield _progress_lines(description, total)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=_terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yields a function that rewrites one line of a terminal, and elsewhere does nothing."""

    def show(text: str) -> None:
        if _terminal.is_terminal:
            shown = "".join(filter(str.isprintable, text))
            print(_CLEAR_LINE + _shortened(shown, _terminal.width - 1), end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        show("")


def _shortened(text: str, width: int) -> str:
    """Its start and its newest end."""
    if len(text) <= width:
        return text
    end = max(1, width - _KEPT_START - 1)
    return f"{text[:_KEPT_START]}…{text[-end:]}"


def _progress_lines(description: str, total: float) -> Advance:
    start = time.monotonic()
    last_line = start
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        now = time.monotonic()
        if now - last_line > _SECONDS_BETWEEN_LINES and 0 < done < total:
            last_line = now
            left = timedelta(seconds=round((now - start) * (total - done) / done))
            log.info("%s: %.0f%%, %s left", description, 100 * done / total, left)

    return advance


def track(items: Iterable[Item], description: str, total: int = 0) -> Iterator[Item]:
    """The items, with a progress bar. `total` is for those that have no length."""
    with progress(description, len(items) if isinstance(items, Sized) else total) as advance:
        for item in items:
            yield item
            advance(1)
