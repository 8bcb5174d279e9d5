"""A serial port or a TCP connection, behind one interface."""

import socket
import time
from contextlib import suppress
from typing import Protocol

from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import CONNECT_SECONDS, missing_package

_KEEPALIVE = {"TCP_KEEPIDLE": 20, "TCP_KEEPALIVE": 20, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}  # the second is macOS's


class Port(Protocol):
    def read(self) -> bytes:
        """Wait for some bytes. Raises `OSError` when the other end is gone."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Close the port, without losing what was written."""


class SerialPort:
    """Holds back writing for `boot_seconds`, since opening the port resets many boards."""

    def __init__(self, address: Address, baud: int, boot_seconds: float) -> None:
        try:
            import serial
        except ImportError:
            raise missing_package(address, "pyserial") from None
        try:
            self._port = serial.Serial(address.device, baud)
        except ValueError as error:
            raise DsrError(f"{address}: {error}; choose another baud") from None
        self._ready_at = time.monotonic() + boot_seconds

    def read(self) -> bytes:
        return self._port.read(self._port.in_waiting or 1)

    def write(self, data: bytes) -> None:
        time.sleep(max(0, self._ready_at - time.monotonic()))
        self._port.write(data)

    def close(self) -> None:
        with suppress(Exception):  # termios has an error class of its own, for a port that is gone
            self._port.flush()  # macOS discards unsent bytes
        self._port.close()


class TcpPort:
    def __init__(self, host: str, port: int) -> None:
        self._socket = connect_with_keepalive(host, port)

    def read(self) -> bytes:
        data = self._socket.recv(4096)
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        # Closing with unread input would reset the connection, and the peer might lose what was last written.
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            self._socket.settimeout(0.5)
            self._socket.recv(1 << 20)


def connect_with_keepalive(host: str, port: int) -> socket.socket:
    """Open a TCP connection that notices within 35 s if its peer loses power, even if nothing is written to it."""
    connection = socket.create_connection((host, port), CONNECT_SECONDS)
    connection.settimeout(None)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return connection
