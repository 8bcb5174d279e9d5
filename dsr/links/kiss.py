"""KISS, as TNCs and RNodes speak it, on a serial port or TCP. Frames go as they are, with no sender's name."""

import math
import time
from dataclasses import replace

from dsr.console import log
from dsr.links.address import Address
from dsr.links.airtime import LoraSetting
from dsr.links.base import Accept, FrameLink, text_pieces
from dsr.links.ports import Port, SerialPort, TcpPort

DEFAULT_PORT = 8001
_FEND = b"\xc0"
_FESC = b"\xdb"
_ESCAPED_FEND = b"\xdb\xdc"
_ESCAPED_FESC = b"\xdb\xdd"
_MAX_ESCAPED_BYTES = 4096

_RNODE_HEADER_BYTES = 1
_RNODE_QUEUE_BYTES = 5120
_RNODE_PREAMBLE_SYMBOLS = 18  # at least
_RNODE_PREAMBLE_SECONDS = 0.024  # at least; 0.006 above 30 kbit/s
_ACCESS_SECONDS = 0.6  # allowed to a modem for finding the channel free, before each frame


def kiss_frame(data: bytes, channel: int = 0) -> bytes:
    """Wrap data as a frame for one of the TNC's radio channels.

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


class KissLink(FrameLink):
    """A TNC. With a LoRa setting it is taken for an RNode, and is given each frame once the last has left."""

    max_bytes = 254  # an RNode sends a longer frame as two packets
    overhead_bytes = _RNODE_HEADER_BYTES
    has_way_back = True
    options: tuple[str, ...] = ("baud", "boot", "channel")

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        address.allow(*self.options)
        self._baud = address.number("baud", 115200, range(50, 4_000_001))
        self._boot_seconds = address.number("boot", 2, range(61))
        self._channel = address.number("channel", 0, range(16))
        self._port: Port | None = None
        self._idle_at = 0.0
        self._unpaced_bytes = 0

    def open(self, listening: bool) -> None:
        if self.address.device:
            self._port = SerialPort(self.address, self._baud, self._boot_seconds)
        else:
            self._port = TcpPort(*self.address.endpoint(DEFAULT_PORT))

    def close(self) -> None:
        port = self._port
        self._port = None
        if port:
            port.close()

    def use_lora(self, setting: LoraSetting | None) -> None:
        if setting:
            bit_rate = setting.spreading_factor * 4 / setting.coding_rate / setting.symbol_seconds
            seconds = _RNODE_PREAMBLE_SECONDS / (4 if bit_rate > 30_000 else 1)
            symbols = max(
                setting.preamble_symbols, _RNODE_PREAMBLE_SYMBOLS, math.ceil(seconds / setting.symbol_seconds)
            )
            setting = replace(setting, preamble_symbols=symbols)
        super().use_lora(setting)

    def send(self, frame: bytes) -> None:
        # KISS has no flow control, and a modem drops what its queue cannot hold.
        time.sleep(max(0, self._idle_at - time.monotonic()))
        self._send_to(None, frame)
        if self.lora:
            self._idle_at = time.monotonic() + _ACCESS_SECONDS + self.seconds_on_air(len(frame))
        elif self.address.device:
            if self._unpaced_bytes <= _RNODE_QUEUE_BYTES < self._unpaced_bytes + len(frame):
                log.warning("%s: an RNode would drop the rest of so long a message; add --lora.", self.address)
            self._unpaced_bytes += len(frame)

    def listen(self, accept: Accept) -> None:
        decoder = KissDecoder(self._channel)
        while True:
            for data in decoder.push(self._connected().read()):
                self._received(data, accept)

    def reply(self, sender: str, text: str) -> None:
        for piece in text_pieces(text, self.max_bytes):
            self._send_to(sender, piece)

    def send_back(self, sender: str, data: bytes) -> None:
        self._send_to(sender, data)

    def _received(self, data: bytes, accept: Accept) -> None:
        accept("", data)

    def _send_to(self, station: str | None, data: bytes) -> None:
        """Send data to a sender, or with None to the gateway. Bare KISS has no addresses, so all hear it."""
        self._connected().write(kiss_frame(data, self._channel))

    def _connected(self) -> Port:
        if not self._port:
            raise ConnectionError("not connected")
        return self._port
