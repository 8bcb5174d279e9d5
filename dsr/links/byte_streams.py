"""A serial port or a TCP connection, as one kind of thing."""

import socket
from contextlib import suppress
from typing import Protocol

from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import CONNECT_SECONDS, missing_package

_KEEPALIVE_SECONDS = 60


class ByteStream(Protocol):
    def read(self) -> bytes:
        """Wait for some bytes. At the stream's end it raises `OSError`."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class SerialStream:
    def __init__(self, address: Address, baud: int) -> None:
        try:
            import serial
        except ImportError:
            raise missing_package(address, "pyserial", "serial") from None
        try:
            self._port = serial.Serial(address.device, baud)
        except ValueError as error:
            raise DsrError(f"{address}: {error}; choose another baud") from None

    def read(self) -> bytes:
        return self._port.read(self._port.in_waiting or 1)

    def write(self, data: bytes) -> None:
        self._port.write(data)  # closing the port waits for the last byte

    def close(self) -> None:
        self._port.close()


class TcpStream:
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), CONNECT_SECONDS)
        self._socket.settimeout(None)
        # A listener never writes, so only probes would show that its peer has lost power.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_SECONDS)

    def read(self) -> bytes:
        data = self._socket.recv(4096)
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        """Closing with unread input would reset the connection, and the peer might lose what was last written."""
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            self._socket.settimeout(0.5)
            self._socket.recv(1 << 20)
