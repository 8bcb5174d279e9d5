"""KISS, as TNCs and RNodes speak it, on a serial port or TCP. Frames go as they are, with no sender's name."""

from dsr.links.address import Address
from dsr.links.base import Accept, Link, text_pieces
from dsr.links.byte_streams import ByteStream, SerialStream, TcpStream

DEFAULT_PORT = 8001
_FEND = b"\xc0"
_FESC = b"\xdb"
_ESCAPED_FEND = b"\xdb\xdc"
_ESCAPED_FESC = b"\xdb\xdd"
_MAX_ESCAPED_BYTES = 4096


def kiss_frame(data: bytes, channel: int = 0) -> bytes:
    """A data frame for one of the TNC's radio channels.

    >>> kiss_frame(bytes.fromhex("01c0db")).hex(" ")
    'c0 00 01 db dc db dd c0'
    """
    content = bytes([channel << 4]) + data
    return _FEND + content.replace(_FESC, _ESCAPED_FESC).replace(_FEND, _ESCAPED_FEND) + _FEND


class KissDecoder:
    """Finds one channel's data frames in a stream. Commands, and noise between frames, are passed over."""

    def __init__(self, channel: int = 0) -> None:
        self._start = bytes([channel << 4])
        self._unfinished = b""

    def push(self, data: bytes) -> list[bytes]:
        *escaped, unfinished = (self._unfinished + data).split(_FEND)
        self._unfinished = unfinished[:_MAX_ESCAPED_BYTES]
        contents = [part.replace(_ESCAPED_FEND, _FEND).replace(_ESCAPED_FESC, _FESC) for part in escaped]
        return [content[1:] for content in contents if content.startswith(self._start) and len(content) > 1]


class KissLink(Link):
    max_bytes = 255
    options: tuple[str, ...] = ("baud", "channel")

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        address.allow(*self.options)
        self._baud = address.number("baud", 115200, range(50, 4_000_001))
        self._channel = address.number("channel", 0, range(16))
        self._stream: ByteStream | None = None

    def open(self, listening: bool) -> None:
        if self.address.device:
            self._stream = SerialStream(self.address, self._baud)
        else:
            self._stream = TcpStream(*self.address.endpoint(DEFAULT_PORT))

    def close(self) -> None:
        stream = self._stream
        self._stream = None
        if stream:
            stream.close()

    def send(self, frame: bytes) -> None:
        self._write(frame)

    def listen(self, accept: Accept) -> None:
        decoder = KissDecoder(self._channel)
        while True:
            for data in decoder.push(self._connected().read()):
                self._received(data, accept)

    def check_replies(self) -> None:
        """Replies go to all who listen."""

    def reply(self, sender: str, text: str) -> None:
        for piece in text_pieces(text, self.max_bytes):
            self._write(piece)

    def _received(self, data: bytes, accept: Accept) -> None:
        accept("", data)

    def _write(self, data: bytes) -> None:
        self._connected().write(kiss_frame(data, self._channel))

    def _connected(self) -> ByteStream:
        if not self._stream:
            raise ConnectionError("not connected")
        return self._stream
