"""One connection to a Meshtastic node, through Meshtastic's package. It keeps the rules of firmware 2.7 and 2.8."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from queue import SimpleQueue
from threading import Condition, Lock

from meshtastic.mesh_interface import MeshInterface
from meshtastic.protobuf.config_pb2 import Config
from meshtastic.protobuf.mesh_pb2 import MeshPacket, QueueStatus, Routing
from meshtastic.protobuf.portnums_pb2 import PortNum
from meshtastic.serial_interface import SerialInterface
from meshtastic.tcp_interface import TCPInterface
from pubsub import pub

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import CONNECT_SECONDS, Refusal
from dsr.links.ports import connect_with_keepalive

DEFAULT_PORT = 4403
_ANSWER_SECONDS = 5
_TEXT_INTERVAL_SECONDS = 2.2  # a node drops a text that comes within 2 s of the last
_ROUTING_SECONDS = 0.3  # for the routing packet that says so, which follows a status of success
_RETRY_SECONDS = 10.0
_REMEMBERED_PACKETS = 256

_DUTY_CYCLE = 9
_QUEUE_FULL = 32
_RATE_LIMIT = 38
# A queue's status mixes the protobuf's routing errors with the firmware's own numbers, 32 to 34.
_CAUSES = {
    5: "the other node did not acknowledge it; check that it is on, and in range",
    6: "it has no such channel; correct ?channel=",
    7: "it is too long; lower --max-bytes",
    _DUTY_CYCLE: "it has used up its region's duty cycle; wait some minutes",
    _QUEUE_FULL: "its queue is full; wait until it has sent the others",
    33: "it has no working radio; check its firmware",
    34: "its region is unset or transmitting is off; set lora.region and lora.tx_enabled with `meshtastic --set`",
    _RATE_LIMIT: "it takes one text each 2 s; stop its other clients",
    39: "it lacks the other node's public key; wait until each lists the other, or exchange their user info in an app",
}


class _StatusTap:
    """Passes each queue status to `on_status`, and hides it from the package.

    The package keeps only the newest, and waits for room in a full queue without end, even while it closes.
    """

    on_status: Callable[[QueueStatus], None]

    @property
    def queueStatus(self) -> None:
        return None

    @queueStatus.setter
    def queueStatus(self, status: QueueStatus | None) -> None:
        if status is not None:
            self.on_status(status)


class _SerialInterface(_StatusTap, SerialInterface):
    pass


class _TcpInterface(_StatusTap, TCPInterface):
    def myConnect(self) -> None:
        self.socket = connect_with_keepalive(self.hostname, self.portNumber)


class Node:
    """Sends packets as fast as the node takes them. Those heard on `portnum` go to `inbox`, and None after the last."""

    def __init__(self, address: Address, portnum: int | None) -> None:
        self.inbox: SimpleQueue[MeshPacket | None] = SimpleQueue()
        self._address = address
        self._portnum = portnum
        self._changed = Condition()
        self._one_sender = Lock()
        self._is_gone = False
        self._has_room = True
        self._statuses: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_PACKETS)  # a packet's ID, and its error
        self._routing_errors: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._taken: deque[int] = deque(maxlen=_REMEMBERED_PACKETS)
        self._next_text_at = 0.0
        self._interface: _SerialInterface | _TcpInterface
        if address.device:
            self._interface = _SerialInterface(address.device, connectNow=False, noNodes=True)
        else:
            host, port = address.endpoint(DEFAULT_PORT)
            self._interface = _TcpInterface(host, portNumber=port, connectNow=False, noNodes=True)
        self._interface.on_status = self._on_status
        # Before connecting, since the node at once hands over what it has kept.
        pub.subscribe(self._on_packet, "meshtastic.receive")
        pub.subscribe(self._on_lost, "meshtastic.connection.lost")

    def connect(self) -> None:
        with _as_os_errors():
            self._interface.connect()

    def close(self) -> None:
        self._on_lost(self._interface)
        with _as_os_errors():
            self._interface.close()

    @property
    def number(self) -> int | None:
        info = self._interface.myInfo
        return info.my_node_num if info else None

    @property
    def signs_broadcasts(self) -> bool:
        metadata = self._interface.metadata
        version = re.match(r"(\d+)\.(\d+)", metadata.firmware_version if metadata else "")
        return bool(version and (int(version[1]), int(version[2])) >= (2, 8))

    def check_private_ports(self) -> None:
        """Raise a `DsrError` if the node would keep packets on a private port from its client."""
        device = self._interface.localNode.localConfig.device
        if device.rebroadcast_mode == Config.DeviceConfig.CORE_PORTNUMS_ONLY:
            raise DsrError(
                f"{self._address}: the node ignores private ports, as routers do, so it would hear no frame; "
                "run `meshtastic --set device.rebroadcast_mode ALL`, or use another node"
            )

    def send(self, payload: bytes, to: int, portnum: int, channel: int, want_ack: bool, patient: bool) -> None:
        """Give the node a packet, and return once it is in its queue.

        Args:
            want_ack: Has the firmware repeat the packet until the other node acknowledges it.
            patient: Waits out the node's duty cycle, which can take an hour, rather than raise a `Refusal`.
        """
        waited_for: list[int] = []
        with self._one_sender:
            while error := self._offer(payload, to, portnum, channel, want_ack):
                passes = (
                    patient if error == _DUTY_CYCLE else error in (_QUEUE_FULL, _RATE_LIMIT) and len(waited_for) < 3
                )
                if not passes:
                    raise Refusal(f"the node refuses a packet: {_cause(error)}")
                if error == _DUTY_CYCLE and error not in waited_for:
                    log.warning("%s: the node has used up its region's duty cycle. Waiting for it.", self._address)
                waited_for.append(error)
                if error != _RATE_LIMIT:
                    self._wait_for(lambda: False, _RETRY_SECONDS)

    def _offer(self, payload: bytes, to: int, portnum: int, channel: int, want_ack: bool) -> int:
        """Try once. Returns the node's error, or 0."""
        is_text = portnum == PortNum.TEXT_MESSAGE_APP
        if is_text:
            self._wait_for(lambda: False, self._next_text_at - time.monotonic())
        while not self._wait_for(lambda: self._has_room, _RETRY_SECONDS):
            with _as_os_errors():
                self._interface.sendHeartbeat()  # it is answered by a status
        if not self._interface.isConnected.wait(CONNECT_SECONDS):
            raise ConnectionError("the node is gone")
        with _as_os_errors():
            sent = self._interface.sendData(payload, to, portNum=portnum, channelIndex=channel, wantAck=want_ack).id
        # Closing the connection would lose the packets that the node has yet to read.
        if not self._wait_for(lambda: sent in dict(self._statuses), _ANSWER_SECONDS):
            log.warning("%s: the node has not confirmed that it took a packet.", self._address)
        if is_text:
            self._next_text_at = time.monotonic() + _TEXT_INTERVAL_SECONDS
            self._wait_for(lambda: sent in dict(self._routing_errors), _ROUTING_SECONDS)
        with self._changed:
            error = dict(self._statuses).get(sent) or dict(self._routing_errors).get(sent, 0)
            if not error:
                self._taken.append(sent)
        return error

    def _wait_for(self, condition: Callable[[], bool], seconds: float) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._is_gone or condition(), seconds)
            if self._is_gone:
                raise ConnectionError("the node is gone")
            return condition()

    def _on_status(self, status: QueueStatus) -> None:
        with self._changed:
            self._has_room = status.free > 0
            self._statuses.append((status.mesh_packet_id, status.res))
            self._changed.notify_all()

    def _on_packet(self, packet: Mapping[str, MeshPacket], interface: MeshInterface) -> None:
        if interface is not self._interface:
            return
        data = packet["raw"].decoded
        if data.portnum == self._portnum:
            self.inbox.put(packet["raw"])
        elif data.portnum == PortNum.ROUTING_APP and (error := Routing.FromString(data.payload).error_reason):
            with self._changed:
                self._routing_errors.append((data.request_id, error))
                self._changed.notify_all()
                if data.request_id in self._taken:  # 34 has another meaning in a routing packet
                    cause = "the other node could not decrypt it" if error in (6, 34, 35) else _cause(error)
                    log.warning("%s: a packet was not delivered: %s.", self._address, cause)

    def _on_lost(self, interface: MeshInterface) -> None:
        if interface is self._interface:
            self.inbox.put(None)
            with self._changed:
                self._is_gone = True
                self._changed.notify_all()


def _cause(error: int) -> str:
    return _CAUSES.get(error, f"Meshtastic's error {error}; see the node's log")


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """Turn the package's own errors, and those of termios, into `ConnectionError`."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ConnectionError(str(error)) from None
