"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager

MAX_PROBLEMS = 20_000


class DsrError(Exception):
    """Bad input. The message is one line: the file or option, the cause, the remedy."""


class TooManyProblems(DsrError):
    """Ends a reading that has gone wrong from the start."""


class Problems:
    """Gathers errors, so that a user can mend them all at once."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}
        """In order, and each once."""
        self._count = 0

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A `DsrError` ends the block, and is kept."""
        try:
            yield
        except TooManyProblems:
            raise
        except DsrError as error:
            self.messages[str(error)] = None
            self._count += 1
            if self._count > MAX_PROBLEMS:
                first = next(iter(self.messages))
                raise TooManyProblems(f"more than {MAX_PROBLEMS:,} problems. The first: {first}") from None
