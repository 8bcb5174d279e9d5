"""MQTT at QoS 1. A sender publishes frames to `TOPIC/NAME`, and replies come on `TOPIC/NAME/text`.

A gateway has a persistent session and acknowledges a frame only once it is stored, so the broker keeps what it misses.
"""

from __future__ import annotations

import os
import socket
import ssl
import uuid
from hashlib import sha256
from queue import SimpleQueue
from threading import Condition
from typing import TYPE_CHECKING

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import CONNECT_SECONDS, Accept, Link, missing_package
from dsr.runtime.access import is_loopback

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

DEFAULT_TOPIC = "dsr"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_UNREAD = 10_000  # frames at QoS 0, which no broker holds back


class _Session:
    """One connection. paho's thread reports here, and other threads wait for its answers."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.inbox: SimpleQueue[MQTTMessage | None] = SimpleQueue()
        self._answers: dict[int, ReasonCode] = {}  # by packet identifier; 0 is the connection's
        self._changed = Condition()
        self._cut = False
        client.on_connect = lambda _client, _user, _flags, reason, _properties: self._answer(0, reason)
        client.on_subscribe = lambda _client, _user, packet, reasons, _properties: self._answer(packet, reasons[0])
        client.on_publish = lambda _client, _user, packet, reason, _properties: self._answer(packet, reason)
        client.on_message = lambda _client, _user, message: self._receive(message)
        client.on_disconnect = lambda *_: self._end()

    def wait_for(self, packet: int | None) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._cut or packet in self._answers, CONNECT_SECONDS)
            if packet not in self._answers:
                raise ConnectionError("the broker closed the connection" if self._cut else "the broker does not answer")
            reason = self._answers.pop(packet)
        if reason.is_failure:
            raise PermissionError(f"the broker refuses ({reason}), given DSR_MQTT_USERNAME and DSR_MQTT_PASSWORD")

    def _answer(self, packet: int, reason: ReasonCode) -> None:
        with self._changed:
            self._answers[packet] = reason
            self._changed.notify_all()

    def _receive(self, message: MQTTMessage) -> None:
        if message.qos or self.inbox.qsize() < _MAX_UNREAD:
            self.inbox.put(message)

    def _end(self) -> None:
        self.inbox.put(None)
        with self._changed:
            self._cut = True
            self._changed.notify_all()


class MqttLink(Link):
    """The option `name` is a sender's name, or tells two gateways on one topic apart. It defaults to the host's."""

    max_bytes = 233

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        address.allow("name")
        self.topic = address.path.strip("/") or DEFAULT_TOPIC
        self._name = address.options.get("name") or socket.gethostname()
        if set(self.topic + self._name) & set("+#") or "/" in self._name or not (self.topic + self._name).isprintable():
            raise DsrError(f"{address}: a topic cannot hold + or #, nor a name these or /; choose others")
        self._host, self._port = address.endpoint(_PORTS[address.scheme])
        if not self._port:
            raise DsrError(f"{address}: no broker listens on port 0; give its port")
        if address.scheme == "mqtt" and os.environ.get("DSR_MQTT_PASSWORD") and not is_loopback(self._host):
            log.warning("%s: the password will cross the network in the clear; mqtts:// would hide it.", address)
        self._session: _Session | None = None

    def open(self, listening: bool) -> None:
        session = _Session(self._client(listening))
        self._session = session
        session.client.connect(self._host, self._port)
        session.client.loop_start()
        session.wait_for(0)
        if listening:
            session.wait_for(session.client.subscribe(f"{self.topic}/+", qos=1)[1])

    def close(self) -> None:
        session = self._session
        self._session = None
        if session:
            session.client.disconnect()
            session.client.loop_stop()

    def send(self, frame: bytes) -> None:
        self.publish(f"{self.topic}/{self._name}", frame)

    def listen(self, accept: Accept) -> None:
        session = self._connected()
        while message := session.inbox.get():
            accept(message.topic.rpartition("/")[2], bytes(message.payload))
            session.client.ack(message.mid, message.qos)
        raise ConnectionError("the broker closed the connection")

    def check_replies(self) -> None:
        """Each sender has a topic for them."""

    def reply(self, sender: str, text: str) -> None:
        self.publish(f"{self.topic}/{sender}/text", text.encode())

    def publish(self, topic: str, payload: bytes) -> None:
        """Returns once the broker has it."""
        session = self._connected()
        session.wait_for(session.client.publish(topic, payload, qos=1).mid)

    def _connected(self) -> _Session:
        if not self._session:
            raise ConnectionError("not connected")
        return self._session

    def _client(self, listening: bool) -> Client:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise missing_package(self.address, "paho-mqtt", "mqtt") from None
        identity = sha256(f"{self.topic} {self._name}".encode()).hexdigest() if listening else uuid.uuid4().hex
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"dsr{identity[:20]}",  # 23 characters are all that a broker must take
            clean_session=not listening,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if username := os.environ.get("DSR_MQTT_USERNAME"):
            client.username_pw_set(username, os.environ.get("DSR_MQTT_PASSWORD"))
        if self.address.scheme == "mqtts":
            client.tls_set_context(_tls_context())
        return client


def _tls_context() -> ssl.SSLContext:
    authorities = os.environ.get("DSR_MQTT_CA_FILE") or None
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise DsrError(f"DSR_MQTT_CA_FILE={authorities}: {error.strerror}; name a PEM file of certificates") from None
