"""The interface of a link that carries frames, and what all links share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Protocol

from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.airtime import MAX_PACKET_BYTES, LoraSetting

CONNECT_SECONDS = 20
BRIDGEABLE_BYTES = 231  # the longest frame that a program could pass on to Meshtastic
_FIRST_WAIT_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 4.0  # short, since a broker that has lost its sessions keeps nothing meanwhile


class Accept(Protocol):
    def __call__(self, sender: str, data: bytes, heard: float | None = None, /) -> None:
        """Take a frame, which may be acknowledged once this has returned.

        Args:
            sender: Its name on the link.
            heard: When it reached the broker, service or node that held it, in seconds since 1970, if that is known.
        """


class Refusal(ConnectionError):
    """The other end is up, and refuses. The message has the cause and the remedy."""


class FrameLink(ABC):
    """Carries frames from senders to a gateway, and perhaps answers back.

    The constructor only checks the address. A link that is cut raises `OSError`, and may be closed and opened again.
    `reply` and `send_back` may be called while another thread is in `listen`.
    """

    max_bytes: int
    """The length of a frame, unless the user says otherwise."""
    enforces_max_bytes = False
    """Whether longer frames are sure to be refused."""
    overhead_bytes = 0
    """What the link adds to a frame on the air."""
    has_way_back = False
    """Whether a gateway can answer a sender."""
    own_name: str | None = None
    """The name under which a gateway sees this sender, if the link has names. It is known once the link is open."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.lora: LoraSetting | None = None
        self.expects_answers = False
        self._answers: SimpleQueue[bytes | OSError] | None = None

    @abstractmethod
    def open(self, listening: bool) -> None:
        """Connect, as a gateway if `listening` and else as a sender."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect, without losing what was sent."""

    @abstractmethod
    def send(self, frame: bytes) -> None:
        """Send a frame to the gateway. Waits while the other end has no room for it."""

    @abstractmethod
    def listen(self, accept: Accept) -> None:
        """Hand over frames until the link is cut. It returns only if there can never be more."""

    def use_lora(self, setting: LoraSetting | None) -> None:
        """Tell the link how its radio is set. This does not set the radio."""
        self.lora = setting

    def packet_bytes(self, frame_bytes: int) -> int:
        """Return the length on the air of a frame, with all that is added to it."""
        return frame_bytes + max(self.overhead_bytes, self.lora.overhead_bytes if self.lora else 0)

    def frame_limit(self, wanted: int | None = None) -> int:
        """Return the `wanted` frame length, or else the default, lowered to what the radio can send."""
        size = wanted or self.max_bytes
        if self.enforces_max_bytes:
            size = min(size, self.max_bytes)
        return size - max(0, self.packet_bytes(size) - MAX_PACKET_BYTES) if self.lora else size

    def seconds_on_air(self, frame_bytes: int) -> float:
        """Return a frame's time on air, or 0 without a LoRa setting. It is exact once the link is open."""
        return self.lora.seconds(self.packet_bytes(frame_bytes)) if self.lora else 0.0

    def check_replies(self) -> None:
        """Raise a `DsrError` unless `reply` and `send_back` can work."""
        if not self.has_way_back:
            raise DsrError(f"--reply: dsr has no way back over {self.address}; leave it out")

    def reply(self, sender: str, text: str) -> None:
        """Send text from the gateway, for a person to read."""
        raise NotImplementedError

    def send_back(self, sender: str, data: bytes) -> None:
        """Send one frame from the gateway, which the sender gets from `receive`."""
        raise NotImplementedError

    def expect_answers(self) -> None:
        """Have a sender's link take what `send_back` sends. Call this before `open`."""
        self.expects_answers = True

    def receive(self, timeout: float) -> bytes | None:
        """Wait `timeout` seconds for an answer from the gateway. Returns None if none comes."""
        if self._answers is None:
            self._answers = SimpleQueue()
            Thread(target=self._collect_answers, args=(self._answers,), daemon=True).start()
        try:
            answer = self._answers.get(timeout=max(0, timeout))
        except Empty:
            return None
        if isinstance(answer, OSError):
            self._answers = None
            raise answer
        return answer

    def _collect_answers(self, answers: "SimpleQueue[bytes | OSError]") -> None:
        try:
            self.listen(lambda _sender, data, _heard=None: answers.put(data))
        except Exception as error:  # a serial port that is closed under its reader raises all kinds
            answers.put(error if isinstance(error, OSError) else ConnectionError(str(error)))


@contextmanager
def opened(link: FrameLink, listening: bool) -> Iterator[None]:
    """Open a link for a block. A failure to open is a `DsrError`, since the address is most likely wrong."""
    try:
        with explained(link):
            link.open(listening)
        yield
    finally:
        with suppress(OSError):
            link.close()


@contextmanager
def explained(link: FrameLink) -> Iterator[None]:
    """Turn a link's `OSError` into a `DsrError` that names it."""
    try:
        yield
    except Refusal as refusal:
        raise DsrError(f"{link.address}: {refusal}") from None
    except OSError as error:
        if isinstance(error, BrokenPipeError) and link.address.scheme == "-":
            raise
        raise DsrError(f"{link.address}: {cause_of(error)}; check the address, and that its other end is up") from None


def backoff() -> Iterator[float]:
    """Yield the seconds to wait before each new try, without end."""
    seconds = _FIRST_WAIT_SECONDS
    while True:
        yield seconds
        seconds = min(2 * seconds, _LONGEST_WAIT_SECONDS)


def cause_of(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def missing_package(address: Address, package: str) -> DsrError:
    return DsrError(f"{address}: this link needs the package {package}; run `pip install {package}`")


def text_pieces(text: str, max_bytes: int) -> list[bytes]:
    """Cut text into printable UTF-8 that fits a link's frames, between words where it can.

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
