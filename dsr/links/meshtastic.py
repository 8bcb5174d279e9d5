"""A Meshtastic node on a serial port or TCP, through Meshtastic's own package. Frames go on a private port."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from queue import SimpleQueue
from typing import TYPE_CHECKING

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import CONNECT_SECONDS, Accept, Link, missing_package, text_pieces

if TYPE_CHECKING:
    from meshtastic.mesh_interface import MeshInterface
    from meshtastic.protobuf.mesh_pb2 import MeshPacket

DEFAULT_PORT = 4403
OVERHEAD_BYTES = 24  # a 16-byte header, and the protobuf around a long payload on a private port
_DIRECT_BYTES = 12  # a packet for one node also carries a tag and a nonce
_LORA_BYTES = 255
_PRIVATE_PORTS = range(256, 512)
_TEXT_PORT = 1
_TEXT_BYTES = 200  # as the apps allow
_ANSWER_SECONDS = 5
_BROADCAST = 0xFFFFFFFF
_NODE_ID = re.compile(r"!?([0-9a-fA-F]{8})")


class MeshtasticLink(Link):
    """Frames go to all on the `channel`, or `to` one node. A reply is a text message to the sender."""

    enforces_max_bytes = True

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        address.allow("to", "channel", "portnum")
        node = _NODE_ID.fullmatch(address.options.get("to", f"{_BROADCAST:x}"))
        if not node:
            raise DsrError(f"{address}: to is no node's ID; give its 8 hex digits")
        self._to = int(node[1], 16)
        self._channel = address.number("channel", 0, range(8))
        self._portnum = address.number("portnum", _PRIVATE_PORTS[0], _PRIVATE_PORTS)
        self.overhead_bytes = OVERHEAD_BYTES if self._to == _BROADCAST else OVERHEAD_BYTES + _DIRECT_BYTES
        self.max_bytes = _LORA_BYTES - self.overhead_bytes
        self._node: MeshInterface | None = None
        self._inbox: SimpleQueue[MeshPacket | None] = SimpleQueue()

    def open(self, listening: bool) -> None:
        try:
            from meshtastic.serial_interface import SerialInterface
            from meshtastic.tcp_interface import TCPInterface
            from pubsub import pub
        except ImportError:
            raise missing_package(self.address, "meshtastic", "meshtastic") from None
        if self.address.device:
            node = SerialInterface(self.address.device, connectNow=False, noNodes=True)
        else:
            host, port = self.address.endpoint(DEFAULT_PORT)
            node = TCPInterface(host, portNumber=port, connectNow=False, noNodes=True)
        self._node = node
        self._inbox = SimpleQueue()
        if listening:  # before connecting, since the node at once hands over what it has kept
            pub.subscribe(self._on_packet, "meshtastic.receive")
            pub.subscribe(self._on_lost, "meshtastic.connection.lost")
        with _as_os_errors():
            node.connect()

    def close(self) -> None:
        node = self._node
        self._node = None
        if node:
            with _as_os_errors():
                node.close()

    def send(self, frame: bytes) -> None:
        self._send(frame, self._to, self._portnum)

    def listen(self, accept: Accept) -> None:
        while packet := self._inbox.get():
            accept(f"!{getattr(packet, 'from'):08x}", packet.decoded.payload)
        raise ConnectionError("the node is gone")

    def check_replies(self) -> None:
        """Every node takes text messages."""

    def reply(self, sender: str, text: str) -> None:
        for piece in text_pieces(text, _TEXT_BYTES):
            self._send(piece, int(sender.removeprefix("!"), 16), _TEXT_PORT)

    def _send(self, payload: bytes, to: int, portnum: int) -> None:
        node = self._node
        # The package would wait for ever for room in the queue of a node that is gone.
        while node and node.isConnected.is_set() and node.queueStatus and not node.queueStatus.free:
            time.sleep(0.1)
        if not node or not node.isConnected.wait(CONNECT_SECONDS):
            raise ConnectionError("the node is gone")
        with _as_os_errors():
            packet = node.sendData(payload, to, portNum=portnum, channelIndex=self._channel)
        _wait_until_queued(node, packet.id)

    def _on_packet(self, packet: Mapping[str, MeshPacket], interface: MeshInterface) -> None:
        if interface is self._node and packet["raw"].decoded.portnum == self._portnum:
            self._inbox.put(packet["raw"])

    def _on_lost(self, interface: MeshInterface) -> None:
        if interface is self._node:
            self._inbox.put(None)


def _wait_until_queued(node: MeshInterface, packet_id: int) -> None:
    """The package does not, and closing the connection would then lose the packets that the node has yet to read."""
    deadline = time.monotonic() + _ANSWER_SECONDS
    while time.monotonic() < deadline:
        status = node.queueStatus
        if status and status.mesh_packet_id == packet_id:
            if status.res:
                raise ConnectionError(f"the node refuses a packet, with Meshtastic's error {status.res}")
            return
        if not node.isConnected.is_set():
            raise ConnectionError("the node is gone")
        time.sleep(0.01)
    log.warning("The node has not confirmed that it took a packet.")


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """The package lets out its own errors, and those of termios, which are no `OSError`."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ConnectionError(str(error)) from None
