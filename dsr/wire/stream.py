"""What a client sends, and the `.dsr` file that holds it. docs/formats.md gives the layout."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

from dsr.errors import DsrError
from dsr.storage import existing_file, fingerprint, write_file
from dsr.wire import varint

MAGIC = b"DSR"
VERSION = 1
_HEADER_BYTES = len(MAGIC) + 1
_CRC_BYTES = 4


@dataclass(frozen=True)
class Contract:
    """The stream format, on which a client and a server must agree. Names end in a hash of what they stand for."""

    classes: str
    codec: str
    frame_ms: int

    @classmethod
    def between(cls, classes: Sequence[str], codec: str, frame_ms: int) -> "Contract":
        return cls(f"set{len(classes)}:{fingerprint(list(classes))[:8]}", codec, frame_ms)

    def __str__(self) -> str:
        return f"classes {self.classes}, codec {self.codec}, {self.frame_ms} ms frames"

    def require(self, other: "Contract", sender: str) -> None:
        if other != self:
            raise DsrError(f"{sender} speaks {other}, but the server expects {self}; use a matching client and server")


@dataclass(frozen=True)
class Packet:
    """Some frames of a stream, as bytes that unpack by themselves.

    Attributes:
        frames: How many frames it holds.
        payload: Their bits, without any header.
    """

    frames: int
    payload: bytes

    def to_message(self) -> bytes:
        """For a transport that keeps messages apart: the number of frames, then the payload."""
        return varint.encode(self.frames) + self.payload

    @classmethod
    def from_message(cls, message: bytes) -> "Packet":
        if message and message[0] < 128:  # nearly always, and a server does this for every packet
            return cls(message[0], message[1:])
        body = BytesIO(message)
        try:
            return cls(varint.read(body), body.read())
        except ValueError:
            raise DsrError("a packet must start with its number of frames; see the protocol") from None


@dataclass(frozen=True)
class Stream:
    """The bitstream of one recording."""

    contract: Contract
    packets: tuple[Packet, ...]

    @property
    def frames(self) -> int:
        return sum(packet.frames for packet in self.packets)

    @property
    def seconds(self) -> float:
        return self.frames * self.contract.frame_ms / 1000

    @property
    def payload_bytes(self) -> int:
        return sum(len(packet.payload) for packet in self.packets)

    @property
    def bit_rate(self) -> float:
        """Return the payload's mean bit/s."""
        return 8 * self.payload_bytes / self.seconds if self.frames else 0.0

    def describe(self) -> dict[str, object]:
        file_bytes = len(self.to_bytes())
        return vars(self.contract) | {
            "frames": self.frames,
            "seconds": self.seconds,
            "packets": len(self.packets),
            "payload_bytes": self.payload_bytes,
            "file_bytes": file_bytes,
            "bit_rate": round(self.bit_rate),
            "file_bit_rate": round(8 * file_bytes / self.seconds) if self.frames else 0,
        }

    def to_bytes(self) -> bytes:
        """Return the content of the stream's `.dsr` file."""
        body = bytearray(MAGIC)
        body.append(VERSION)
        body += varint.with_length(self.contract.classes.encode())
        body += varint.with_length(self.contract.codec.encode())
        body += varint.encode(self.contract.frame_ms)
        for packet in self.packets:
            body += varint.encode(packet.frames)
            body += varint.with_length(packet.payload)
        return bytes(body) + _crc(bytes(body))

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "stream") -> "Stream":
        _check_header(data, name)
        if _crc(data[:-_CRC_BYTES]) != data[-_CRC_BYTES:]:
            raise DsrError(f"{name}: cut short or damaged (its checksum differs); copy or encode it again")
        content = data[_HEADER_BYTES:-_CRC_BYTES]
        body = BytesIO(content)
        packets = []
        try:
            classes = varint.read_with_length(body).decode()
            codec = varint.read_with_length(body).decode()
            frame_ms = varint.read(body)
            if frame_ms == 0:
                raise ValueError("its frames have no length")
            while body.tell() < len(content):
                frames = varint.read(body)
                packets.append(Packet(frames, varint.read_with_length(body)))
        except ValueError as error:
            raise DsrError(f"{name}: malformed stream ({error}); encode it again") from None
        return cls(Contract(classes, codec, frame_ms), tuple(packets))

    def save(self, path: str | Path) -> None:
        """Write the stream to the `.dsr` file `path`, whole or not at all."""
        write_file(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: str | Path) -> "Stream":
        """Read the `.dsr` file `path`, and return its stream. A damaged one raises `DsrError`."""
        with existing_file(path).open("rb") as file:
            header = file.read(_HEADER_BYTES)
            _check_header(header, str(path))  # before a large file of another kind is read
            return cls.from_bytes(header + file.read(), str(path))


def is_stream_file(path: Path) -> bool:
    if path.suffix.lower() == ".dsr":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _check_header(data: bytes, name: str) -> None:
    if not data.startswith(MAGIC) or len(data) < _HEADER_BYTES:
        raise DsrError(f"{name}: not a .dsr stream; make one with `dsr encode`")
    version = data[len(MAGIC)]
    if version > VERSION:
        raise DsrError(f"{name}: stream version {version}, but this dsr reads up to {VERSION}; upgrade dsr")


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")
