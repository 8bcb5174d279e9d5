"""The one exception that users are meant to see."""


class DsrError(Exception):
    """Bad input. The message is one line: the file or option, the cause, the remedy."""
