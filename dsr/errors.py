"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class DsrError(Exception):
    """Bad input. The message is one line: the file or option, the cause, the remedy."""


class Problems:
    """Gathers errors, so that a user can mend them all at once."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}

    @contextmanager
    def noted(self) -> Iterator[None]:
        """A `DsrError` ends the block, and is kept."""
        try:
            yield
        except DsrError as error:
            self.messages[str(error)] = None
