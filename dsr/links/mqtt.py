"""MQTT at QoS 1. A sender publishes frames to `TOPIC/NAME`, and is answered on `text` and `receipt` below it.

A gateway has a persistent session and acknowledges a frame only once it is stored, so the broker keeps what it misses.
"""

from __future__ import annotations

import os
import socket
import ssl
import time
import uuid
from hashlib import sha256
from queue import Empty, SimpleQueue
from threading import Condition
from typing import TYPE_CHECKING

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import BRIDGEABLE_BYTES, CONNECT_SECONDS, Accept, FrameLink, Refusal, missing_package
from dsr.runtime.access import is_loopback

if TYPE_CHECKING:
    from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
    from paho.mqtt.properties import Properties
    from paho.mqtt.reasoncodes import ReasonCode

DEFAULT_TOPIC = "dsr"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_UNREAD = 10_000  # frames at QoS 0, which no broker holds back
_MAX_IN_FLIGHT = 20
_NEVER_EXPIRES = 0xFFFFFFFF
# A broker counts a frame's expiry down while it holds it, which gives its age whatever the sender's clock says.
_EXPIRY_SECONDS = 50_000_000
_OLDEST_SECONDS = 10_000_000  # beyond this, the expiry is another program's, or the broker has shortened it
_USUAL_QUEUE = 1000  # Mosquitto's `max_queued_messages`
_BACKLOG_PAUSE_SECONDS = 1  # a pause this long ends the frames that the broker had kept
_NO_SUBSCRIBERS = 16
_UNSUPPORTED_VERSION = 132


class _Session:
    """One connection. paho's thread reports here, and other threads wait for its answers."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.inbox: SimpleQueue[MQTTMessage | None] = SimpleQueue()
        self.was_kept = False
        self._answers: dict[int, ReasonCode] = {}  # by packet identifier; 0 is the connection's
        self._changed = Condition()
        self._cut = False
        client.on_connect = lambda _client, _user, flags, reason, _properties: self._begin(flags, reason)
        client.on_subscribe = lambda _client, _user, packet, reasons, _properties: self._answer(packet, reasons[0])
        client.on_publish = lambda _client, _user, packet, reason, _properties: self._answer(packet, reason)
        client.on_message = lambda _client, _user, message: self._receive(message)
        client.on_disconnect = lambda *_: self._end()

    def answer_to(self, packet: int | None) -> ReasonCode:
        """Wait for the broker's answer to a packet."""
        with self._changed:
            self._changed.wait_for(lambda: self._cut or packet in self._answers, CONNECT_SECONDS)
            if packet in self._answers:
                return self._answers.pop(packet)
        raise ConnectionError("the broker closed the connection") if self._cut else TimeoutError("no answer")

    def _begin(self, flags: ConnectFlags, reason: ReasonCode) -> None:
        self.was_kept = flags.session_present
        self._answer(0, reason)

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


class MqttLink(FrameLink):
    """A broker's client. The option `name`, by default the host's, names a sender or a gateway's session.

    `settings` is the prefix of the environment's `_USERNAME`, `_PASSWORD` and `_CA_FILE`, before `DSR_MQTT`.
    """

    max_bytes = BRIDGEABLE_BYTES
    has_way_back = True

    def __init__(self, address: Address, settings: str = "DSR_MQTT") -> None:
        super().__init__(address)
        address.allow("name")
        self.topic = address.path.strip("/") or DEFAULT_TOPIC
        self.own_name = self._name = address.options.get("name") or socket.gethostname()
        if set(self.topic + self._name) & set("+#") or "/" in self._name or not (self.topic + self._name).isprintable():
            raise DsrError(f"{address}: a topic cannot hold + or #, nor a name these or /; choose others")
        self._host, self._port = address.endpoint(_PORTS[address.scheme])
        if not self._port:
            raise DsrError(f"{address}: no broker listens on port 0; give its port")
        self._login = settings if f"{settings}_USERNAME" in os.environ else "DSR_MQTT"
        self._ca_file = f"{settings}_CA_FILE" if f"{settings}_CA_FILE" in os.environ else "DSR_MQTT_CA_FILE"
        if address.scheme == "mqtt" and os.environ.get(f"{self._login}_PASSWORD") and not is_loopback(self._host):
            log.warning("%s: the password will cross the network in the clear; mqtts:// would hide it.", address)
        self._session: _Session | None = None
        self._frame_properties: Properties | None = None
        self._has_listened = False

    def open(self, listening: bool) -> None:
        # Version 5 first, since only it can say that a publication is forbidden or unheard.
        try:
            answer = self._connect(listening, version=5)
        except ConnectionRefusedError:
            raise
        except ConnectionError:  # some older brokers just hang up
            answer = None
        if answer is None or answer == _UNSUPPORTED_VERSION:
            self.close()
            answer = self._connect(listening, version=4)
        self._check(answer, "the connection")
        if listening:
            self._subscribe(f"{self.topic}/+")
            self._report_session()
        elif self.expects_answers:
            self._subscribe(f"{self.topic}/{self._name}/receipt")

    def close(self) -> None:
        session = self._session
        self._session = None
        if session:
            session.client.disconnect()
            session.client.loop_stop()

    def send(self, frame: bytes) -> None:
        if not self.publish(f"{self.topic}/{self._name}", frame, self._frame_properties):
            raise Refusal("no gateway subscribes to this topic, so the broker dropped the frame; start one first")

    def listen(self, accept: Accept) -> None:
        session = self._connected()
        backlog = 0 if session.was_kept else None
        while True:
            try:
                message = session.inbox.get(timeout=None if backlog is None else _BACKLOG_PAUSE_SECONDS)
            except Empty:
                backlog = None
                continue
            if not message:
                raise ConnectionError("the broker closed the connection")
            accept(message.topic.rpartition("/")[2], bytes(message.payload), _first_heard(message))
            session.client.ack(message.mid, message.qos)
            backlog = None if backlog is None else backlog + 1
            if backlog == _USUAL_QUEUE:
                log.warning(
                    "%s: %d frames were waiting. A broker drops any beyond its max_queued_messages, which is "
                    "that many by default in Mosquitto.",
                    self.address,
                    backlog,
                )

    def reply(self, sender: str, text: str) -> None:
        self.publish(f"{self.topic}/{sender}/text", text.encode())

    def send_back(self, sender: str, data: bytes) -> None:
        self.publish(f"{self.topic}/{sender}/receipt", data)

    def publish(self, topic: str, payload: bytes, properties: Properties | None = None) -> bool:
        """Publish at QoS 1, and wait until the broker has it. Returns False if it says that nothing subscribes."""
        session = self._connected()
        answer = session.answer_to(session.client.publish(topic, payload, qos=1, properties=properties).mid)
        self._check(answer, "a publication")
        return answer != _NO_SUBSCRIBERS

    def _subscribe(self, topic: str) -> None:
        session = self._connected()
        granted = session.answer_to(session.client.subscribe(topic, qos=1)[1])
        self._check(granted, "the subscription")
        if granted == 0:
            log.warning("%s: the broker grants only QoS 0, and so keeps nothing while we are away.", self.address)

    def _report_session(self) -> None:
        if not self._connected().was_kept and self._has_listened:
            log.warning(
                "%s: the broker has forgotten this gateway, and any frames that waited; turn on its persistence.",
                self.address,
            )
        elif not self._connected().was_kept:
            log.info(
                "%s: a new session for %r, so no earlier frames. If the host's name changes, give ?name=.",
                self.address,
                self._name,
            )
        self._has_listened = True

    def _check(self, answer: ReasonCode, what: str) -> None:
        if answer.is_failure:
            login = f"{self._login}_USERNAME and {self._login}_PASSWORD"
            raise Refusal(f"the broker refuses {what} ({answer}); check {login}, and that user's rights")

    def _connected(self) -> _Session:
        if not self._session:
            raise ConnectionError("not connected")
        return self._session

    def _connect(self, listening: bool, version: int) -> ReasonCode:
        """Connect with MQTT 5, or with version 4, which is 3.1.1. Returns the broker's answer."""
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
            from paho.mqtt.packettypes import PacketTypes
            from paho.mqtt.properties import Properties
        except ImportError:
            raise missing_package(self.address, "paho-mqtt") from None
        identity = sha256(f"{self.topic} {self._name}".encode()).hexdigest() if listening else uuid.uuid4().hex
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"dsr{identity[:20]}",  # 23 characters are all that a broker must take
            clean_session=None if version == 5 else not listening,
            protocol=MQTTProtocolVersion(version),
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if username := os.environ.get(f"{self._login}_USERNAME"):
            client.username_pw_set(username, os.environ.get(f"{self._login}_PASSWORD"))
        if self.address.scheme == "mqtts":
            client.tls_set_context(_tls_context(self._ca_file))
        self._session = session = _Session(client)
        self._frame_properties = None
        if version == 5:
            self._frame_properties = Properties(PacketTypes.PUBLISH)
            self._frame_properties.MessageExpiryInterval = _EXPIRY_SECONDS
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _NEVER_EXPIRES if listening else 0
            properties.ReceiveMaximum = _MAX_IN_FLIGHT
            client.connect(self._host, self._port, clean_start=not listening, properties=properties)
        else:
            client.connect(self._host, self._port)
        client.loop_start()
        return session.answer_to(0)


def _first_heard(message: MQTTMessage) -> float | None:
    age = _EXPIRY_SECONDS - getattr(message.properties, "MessageExpiryInterval", _EXPIRY_SECONDS)
    return time.time() - age if 0 < age < _OLDEST_SECONDS else None


def _tls_context(variable: str) -> ssl.SSLContext:
    authorities = os.environ.get(variable) or None
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise DsrError(f"{variable}={authorities}: {error.strerror}; name a PEM file of certificates") from None
