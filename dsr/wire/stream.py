"""What a client sends, and the `.dsr` file that holds it. docs/formats.md gives the layout."""

import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dsr.errors import DsrError
from dsr.storage import existing_file, fingerprint, write_file

MAGIC = b"DSR"
VERSION = 1


@dataclass(frozen=True)
class Contract:
    """What a client and a server must agree on. Names end in a hash of what they stand for."""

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
    frames: int
    payload: bytes

    def to_message(self) -> bytes:
        """For a transport that keeps messages apart: the number of frames, then the payload."""
        return _varint(self.frames) + self.payload

    @classmethod
    def from_message(cls, message: bytes) -> "Packet":
        body = io.BytesIO(message)
        try:
            return cls(_read_varint(body), body.read())
        except ValueError:
            raise DsrError("a packet must start with its number of frames; see the protocol") from None


@dataclass(frozen=True)
class Stream:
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
        """Of the payload, in bit/s."""
        return 8 * self.payload_bytes / self.seconds if self.frames else 0.0

    def describe(self) -> dict[str, object]:
        size = len(self.to_bytes())
        return vars(self.contract) | {
            "frames": self.frames,
            "seconds": self.seconds,
            "packets": len(self.packets),
            "payload_bytes": self.payload_bytes,
            "file_bytes": size,
            "bit_rate": round(self.bit_rate),
            "file_bit_rate": round(8 * size / self.seconds) if self.frames else 0,
        }

    def to_bytes(self) -> bytes:
        parts = [MAGIC, bytes([VERSION]), _sized(self.contract.classes.encode()), _sized(self.contract.codec.encode())]
        parts.append(_varint(self.contract.frame_ms))
        parts += [_varint(packet.frames) + _sized(packet.payload) for packet in self.packets]
        body = b"".join(parts)
        return body + zlib.crc32(body).to_bytes(4, "little")

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "stream") -> "Stream":
        if not data.startswith(MAGIC) or len(data) == len(MAGIC):
            raise DsrError(f"{name}: not a .dsr stream; make one with `dsr encode`")
        if data[len(MAGIC)] > VERSION:
            raise DsrError(
                f"{name}: stream version {data[len(MAGIC)]}, but this dsr reads up to {VERSION}; upgrade dsr"
            )
        if zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise DsrError(f"{name}: cut short or damaged (its checksum differs); copy or encode it again")
        body = io.BytesIO(data[len(MAGIC) + 1 : -4])
        try:
            contract = Contract(_read_sized(body).decode(), _read_sized(body).decode(), _read_varint(body))
            packets = []
            while body.tell() < len(body.getbuffer()):
                packets.append(Packet(_read_varint(body), _read_sized(body)))
        except ValueError as error:
            raise DsrError(f"{name}: malformed stream ({error}); encode it again") from None
        return cls(contract, tuple(packets))

    def save(self, path: str | Path) -> None:
        write_file(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: str | Path) -> "Stream":
        return cls.from_bytes(existing_file(path).read_bytes(), str(path))


def is_stream_file(path: Path) -> bool:
    if path.suffix.lower() == ".dsr":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _sized(data: bytes) -> bytes:
    return _varint(len(data)) + data


def _read_varint(body: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 35, 7):
        octet = body.read(1)
        if not octet:
            break
        value |= (octet[0] & 127) << shift
        if octet[0] < 128:
            return value
    raise ValueError("a number does not end")


def _read_sized(body: io.BytesIO) -> bytes:
    size = _read_varint(body)
    data = body.read(size)
    if len(data) != size:
        raise ValueError("a field runs past the end")
    return data
