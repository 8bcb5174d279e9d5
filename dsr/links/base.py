"""What every link does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dsr.errors import DsrError
from dsr.links.address import Address

Accept = Callable[[str, bytes], None]
"""Takes a sender's name and a frame. The frame may be acknowledged once this has returned."""

CONNECT_SECONDS = 20


class Link(ABC):
    """The constructor only checks the address. A link that is cut raises `OSError`, and may be closed and opened again.

    `reply` may be called while another thread is in `listen`.
    """

    max_bytes: int
    """Of a frame, unless the user says otherwise."""
    enforces_max_bytes = False
    """Whether longer ones are sure to be refused."""
    overhead_bytes = 0
    """What the link adds to a frame on the air."""

    def __init__(self, address: Address) -> None:
        self.address = address

    @abstractmethod
    def open(self, listening: bool) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def send(self, frame: bytes) -> None: ...

    @abstractmethod
    def listen(self, accept: Accept) -> None:
        """Hand over frames until the link is cut. It returns only if there can never be more."""

    def check_replies(self) -> None:
        """Raise a `DsrError` unless `reply` can work."""
        raise DsrError(f"--reply: {self.address} has no way back; leave it out")

    def reply(self, sender: str, text: str) -> None:
        raise NotImplementedError


@contextmanager
def opened(link: Link, listening: bool) -> Iterator[None]:
    """The first connection. If it fails, the address is more likely wrong than the link down."""
    try:
        with explained(link):
            link.open(listening)
        yield
    finally:
        with suppress(OSError):
            link.close()


@contextmanager
def explained(link: Link) -> Iterator[None]:
    """Turns a link's `OSError` into a `DsrError` that names it."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) and link.address.scheme == "-":
            raise
        raise DsrError(f"{link.address}: {cause_of(error)}; check the address, and that its other end is up") from None


def cause_of(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def missing_package(address: Address, package: str, extra: str) -> DsrError:
    return DsrError(f"{address}: this link needs the package {package}; run `pip install '.[{extra}]'`")


def text_pieces(text: str, max_bytes: int) -> list[bytes]:
    """Printable UTF-8 that fits a link's frames, cut between words where it can be.

    >>> [piece.decode() for piece in text_pieces("go\\nforward größer", max_bytes=7)]
    ['go', 'forward', 'größe', 'r']
    """
    rest = "".join(letter if letter.isprintable() else " " for letter in text).strip()
    pieces = []
    while rest:
        piece = rest.encode()[:max_bytes].decode(errors="ignore")
        if piece != rest and " " in rest[: len(piece) + 1]:
            piece = rest[: len(piece) + 1].rpartition(" ")[0]
        pieces.append(piece.encode())
        rest = rest[len(piece) :].lstrip()
    return pieces
