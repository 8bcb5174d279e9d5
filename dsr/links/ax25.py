"""AX.25 UI frames inside KISS, as packet radio and Dire Wolf want them. A sender is known by its call sign."""

import re
from dataclasses import dataclass

from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import Accept
from dsr.links.kiss import KissLink

DEFAULT_DESTINATION = "DSR"
_CALL_SIGN = re.compile(r"([A-Z0-9]{1,6})(?:-(1[0-5]|[0-9]))?")
_ADDRESS_BYTES = 7
_MAX_DIGIPEATERS = 8
_UI = 0x03
_POLL = 0x10
_NO_LAYER_3 = 0xF0
_RESERVED = 0x60
_COMMAND = 0x80
_LAST_ADDRESS = 0x01


@dataclass(frozen=True)
class UiFrame:
    destination: str
    source: str
    information: bytes
    digipeaters: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        addresses = bytearray().join(map(_address, (self.destination, self.source, *self.digipeaters)))
        addresses[_ADDRESS_BYTES - 1] |= _COMMAND
        addresses[-1] |= _LAST_ADDRESS
        return bytes(addresses) + bytes([_UI, _NO_LAYER_3]) + self.information

    @classmethod
    def from_bytes(cls, data: bytes) -> "UiFrame | None":
        """Parse a UI frame. Returns None for any other kind."""
        end = next((place + 1 for place, octet in enumerate(data) if octet & _LAST_ADDRESS), 0)
        if end % _ADDRESS_BYTES or not 2 <= end // _ADDRESS_BYTES <= 2 + _MAX_DIGIPEATERS or len(data) < end + 2:
            return None
        calls = [_call_sign(data[start : start + _ADDRESS_BYTES]) for start in range(0, end, _ADDRESS_BYTES)]
        if data[end] & ~_POLL != _UI or data[end + 1] != _NO_LAYER_3 or not all(map(_CALL_SIGN.fullmatch, calls)):
            return None
        return cls(calls[0], calls[1], data[end + 2 :], tuple(calls[2:]))


class Ax25Link(KissLink):
    """`call` is this station. A sender addresses `to`; a gateway takes what is addressed to `to` or to itself."""

    options = (*KissLink.options, "call", "to", "via")

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        options = address.options
        self.own_name = self._call = self._checked("call", options["call"]) if "call" in options else None
        self._to = self._checked("to", options.get("to", DEFAULT_DESTINATION))
        self._via = tuple(self._checked("via", call) for call in options.get("via", "").split(",") if call)
        if len(self._via) > _MAX_DIGIPEATERS:
            raise DsrError(f"{address}: via has too many digipeaters; name {_MAX_DIGIPEATERS} at most")
        header_bytes = len(UiFrame(self._to, self._to, b"", self._via).to_bytes())
        self.overhead_bytes = KissLink.overhead_bytes + header_bytes
        self.max_bytes = KissLink.max_bytes - header_bytes  # so that a LoRa TNC can send it whole

    def open(self, listening: bool) -> None:
        if not listening:
            self._own_call()
        super().open(listening)

    def check_replies(self) -> None:
        self._own_call()

    def _send_to(self, station: str | None, data: bytes) -> None:
        super()._send_to(station, UiFrame(station or self._to, self._own_call(), data, self._via).to_bytes())

    def _received(self, data: bytes, accept: Accept) -> None:
        frame = UiFrame.from_bytes(data)
        if frame and (frame.destination == self._call or (frame.destination == self._to and not self.expects_answers)):
            accept(frame.source, frame.information)

    def _own_call(self) -> str:
        if not self._call:
            raise DsrError(f"{self.address}: transmitting needs your call sign; add ?call=N0CALL")
        return self._call

    def _checked(self, option: str, call: str) -> str:
        if not _CALL_SIGN.fullmatch(call.upper()):
            raise DsrError(f"{self.address}: {option} is no call sign; give up to 6 letters or digits, and -0 to -15")
        return call.upper().removesuffix("-0")


def _address(call: str) -> bytes:
    name, _, ssid = call.partition("-")
    return bytes(octet << 1 for octet in name.ljust(6).encode()) + bytes([_RESERVED | int(ssid or 0) << 1])


def _call_sign(address: bytes) -> str:
    name = bytes(octet >> 1 for octet in address[:6]).decode().rstrip(" ")
    ssid = address[6] >> 1 & 15
    return f"{name}-{ssid}" if ssid else name
