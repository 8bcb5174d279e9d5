"""Frames on a private port of a Meshtastic mesh, through a node on a serial port or TCP."""

from __future__ import annotations

import re
import time
from typing import TYPE_CHECKING

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.airtime import MAX_PACKET_BYTES, MESHTASTIC_OVERHEAD_BYTES
from dsr.links.base import Accept, FrameLink, missing_package, text_pieces

if TYPE_CHECKING:
    from dsr.links.meshtastic_node import Node

_DIRECT_BYTES = 12  # a packet for one node also carries a tag and a nonce
_SIGNATURE_BYTES = 66  # from firmware 2.8 on, in each broadcast that has room for it
_PRIVATE_PORTS = range(256, 512)
_TEXT_PORT = 1
_TEXT_BYTES = 200  # as the apps allow
_OLDEST_SECONDS = 30 * 86_400  # beyond this, the node's clock is not set
_BROADCAST = 0xFFFFFFFF
_NODE_ID = re.compile(r"!?([0-9a-fA-F]{8})")


class MeshtasticLink(FrameLink):
    """Sends frames to all on the `channel`, or `to` one node. A reply is a text message to the sender."""

    enforces_max_bytes = True
    has_way_back = True

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        address.allow("to", "channel", "portnum")
        node = _NODE_ID.fullmatch(address.options.get("to", f"{_BROADCAST:x}"))
        if not node:
            raise DsrError(f"{address}: to is no node's ID; give its 8 hex digits")
        self._to = int(node[1], 16)
        self._channel = address.number("channel", 0, range(8))
        self._portnum = address.number("portnum", _PRIVATE_PORTS[0], _PRIVATE_PORTS)
        self.overhead_bytes = MESHTASTIC_OVERHEAD_BYTES + (0 if self._to == _BROADCAST else _DIRECT_BYTES)
        self.max_bytes = MAX_PACKET_BYTES - self.overhead_bytes
        self._node: Node | None = None
        self._signs = False
        self._other_channels: set[int] = set()

    def open(self, listening: bool) -> None:
        try:
            from dsr.links.meshtastic_node import Node
        except ImportError:
            raise missing_package(self.address, "meshtastic") from None
        receives = listening or self.expects_answers
        self._node = node = Node(self.address, self._portnum if receives else None)
        node.connect()
        self.own_name = None if node.number is None else f"!{node.number:08x}"
        self._signs = node.signs_broadcasts and self._to == _BROADCAST
        if receives:
            node.check_private_ports()

    def close(self) -> None:
        node = self._node
        self._node = None
        if node:
            node.close()

    def packet_bytes(self, frame_bytes: int) -> int:
        size = super().packet_bytes(frame_bytes)
        return size + _SIGNATURE_BYTES if self._signs and size + _SIGNATURE_BYTES <= MAX_PACKET_BYTES else size

    def send(self, frame: bytes) -> None:
        is_direct = self._to != _BROADCAST
        self._connected().send(frame, self._to, self._portnum, self._channel, want_ack=is_direct, patient=True)

    def listen(self, accept: Accept) -> None:
        inbox = self._connected().inbox
        while packet := inbox.get():
            if self.expects_answers and packet.to == _BROADCAST:
                continue
            # A packet that was encrypted for this node comes as channel 0, whichever its sender chose.
            if packet.channel == self._channel or packet.pki_encrypted:
                accept(f"!{getattr(packet, 'from'):08x}", packet.decoded.payload, _first_heard(packet.rx_time))
            elif packet.channel not in self._other_channels:
                self._other_channels.add(packet.channel)
                log.warning("%s: ignoring frames on channel %d; ?channel= chooses it.", self.address, packet.channel)
        raise ConnectionError("the node is gone")

    def reply(self, sender: str, text: str) -> None:
        for piece in text_pieces(text, _TEXT_BYTES):
            self._connected().send(piece, _number(sender), _TEXT_PORT, self._channel, want_ack=True, patient=False)

    def send_back(self, sender: str, data: bytes) -> None:
        self._connected().send(data, _number(sender), self._portnum, self._channel, want_ack=False, patient=False)

    def _connected(self) -> Node:
        if not self._node:
            raise ConnectionError("the node is gone")
        return self._node


def _first_heard(node_time: int) -> float | None:
    return node_time if 0 < time.time() - node_time < _OLDEST_SECONDS else None


def _number(node_id: str) -> int:
    return int(node_id.removeprefix("!"), 16)
