"""The client's side of a connection. It needs no torch."""

import math
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from dsr.console import log
from dsr.data.audio import Audio
from dsr.errors import DsrError
from dsr.recognizer.client.onnx_client import Client
from dsr.runtime.protocol import VERSION, Message, ProtocolError, from_text, is_loopback, to_text, transcript_of
from dsr.scoring.transcript import Transcript
from dsr.wire.link import ChannelSimulator, Link
from dsr.wire.payload import FramePairPayload
from dsr.wire.redundancy import Layout, Sender
from dsr.wire.rtp import OVERHEAD_BYTES, Datagram, RtpSession
from dsr.wire.stream import Packet

OnResult = Callable[[Transcript, bool], None]
"""Is given words and whether they are final, on a thread of the connection's."""

_TIMEOUT_SECONDS = 30
_WEBSOCKET_OVERHEAD = 6 + 20 + 20  # its frame, TCP and IPv4
_SHARE_OF_MAX_SPEED = 0.9


@dataclass(frozen=True)
class Rtp:
    """Send the packets over UDP, each with `copies` of earlier ones. A `link` drops some here, as a simulation."""

    copies: tuple[int, ...] = ()
    link: Link = field(default_factory=Link)
    seed: int = 0


class Connection:
    """One stream of audio to a server. It never sends faster than the server allows."""

    def __init__(
        self,
        client: Client,
        url: str,
        *,
        on_result: OnResult | None = None,
        sample_rate: int | None = None,
        packet_frames: int | None = None,
        rtp: Rtp | None = None,
        token: str | None = None,
        ca_file: str | Path | None = None,
    ) -> None:
        """With `on_result`, final words are not also kept for `finish`, so that the stream may be of any length."""
        self._client, self._url, self._sender = client, url.partition("?")[0], client.stream(packet_frames, sample_rate)
        self._on_result, self._finals = on_result, list[Transcript]()
        self._outcome: Message | Exception | None = None
        self.frames = self.payload_bytes = self.wire_bytes = self.lost_frames = 0
        start: Message = {"version": VERSION, "partials": bool(on_result), **vars(client.contract)}
        if rtp:
            layout = Layout(client.payload, client.fields, self._sender.packet_frames, tuple(rtp.copies))
            start["rtp"] = {"packet_frames": layout.packet_frames, "copies": layout.copies}
        with ExitStack() as resources:
            self._socket = resources.enter_context(_open(url, token, ca_file))
            try:
                self._socket.send(to_text("start", **start))
                ready = self._receive(_TIMEOUT_SECONDS)
                self._speed = _SHARE_OF_MAX_SPEED * float(ready["limits"]["max_speed"])
                self._lead = 0.0 if rtp else float(ready["limits"]["burst_seconds"]) / 2  # UDP has no flow control
                self._udp = rtp and _UdpSender(
                    client, layout, rtp, self._socket.remote_address, ready["rtp"], resources
                )
            except (ConnectionClosed, TimeoutError, KeyError, TypeError, ValueError) as error:
                raise self._broken(error) from None
            self._resources = resources.pop_all()
        self._due = -math.inf
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def seconds(self) -> float:
        return self.frames * self._client.contract.frame_ms / 1000

    def send(self, samples: Audio) -> None:
        for packet in self._sender.push(samples):
            self._send(packet)

    def finish(self) -> Transcript:
        """Flushes the look-ahead, and waits for the last words."""
        for packet in self._sender.finish():
            self._send(packet)
        if self._udp:
            self._count(self._udp.finish(), OVERHEAD_BYTES)
        self._say(to_text("end", frames=self.frames))
        self._reader.join()
        self.close()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return Transcript(word for final in self._finals for word in final.words)

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, packet: Packet) -> None:
        if isinstance(self._outcome, Exception):
            raise self._outcome
        now, seconds = time.monotonic(), packet.frames * self._client.contract.frame_ms / 1000
        time.sleep(max(0.0, self._due - now))
        self._due = max(self._due, now - self._lead / self._speed) + seconds / self._speed
        self.frames += packet.frames
        if self._udp:
            self._count([self._udp.send(packet)], OVERHEAD_BYTES)
        else:
            self._say(message := packet.to_message())
            self._count([len(packet.payload)], len(message) - len(packet.payload) + _WEBSOCKET_OVERHEAD)

    def _count(self, payloads: list[int], overhead: int) -> None:
        self.payload_bytes += sum(payloads)
        self.wire_bytes += sum(payloads) + overhead * len(payloads)

    def _say(self, message: str | bytes) -> None:
        try:
            self._socket.send(message)
        except ConnectionClosed as error:
            self._reader.join()
            raise self._outcome if isinstance(self._outcome, Exception) else self._broken(error) from None

    def _receive(self, timeout: float | None = None) -> Message:
        message = from_text(self._socket.recv(timeout))
        if message["type"] == "error":
            raise ProtocolError(str(message.get("code")), f"{self._url}: {message.get('message')}")
        return message

    def _read(self) -> None:
        try:
            while (message := self._receive())["type"] != "done":
                if self._on_result and message["type"] in ("partial", "final"):
                    self._on_result(transcript_of(message), message["type"] == "final")
                elif message["type"] == "final":
                    self._finals.append(transcript_of(message))
            self._outcome, self.lost_frames = message, int(message["lost_frames"])
        except (ConnectionClosed, KeyError, TypeError, ValueError) as error:
            self._outcome = self._broken(error)
        except Exception as error:  # raised again on the thread that sends
            self._outcome = error

    def _broken(self, error: Exception) -> DsrError:
        if isinstance(error, ConnectionClosed | TimeoutError):
            return DsrError(f"{self._url}: the connection ended early ({error}); check the server and the link")
        return DsrError(f"{self._url}: it does not answer as `dsr serve` does ({error!r}); check the URL")


class _UdpSender:
    def __init__(
        self, client: Client, layout: Layout, rtp: Rtp, peer: tuple[Any, ...], offer: Message, resources: ExitStack
    ) -> None:
        self._payload, self._sender = client.payload, Sender(layout)
        self._wire = ChannelSimulator(rtp.link, rtp.seed, has_crc=isinstance(client.payload, FramePairPayload))
        self._session = RtpSession(*(int(offer[name]) for name in ("ssrc", "sequence", "timestamp")))
        self._ticks = layout.packet_frames * client.contract.frame_ms * client.sample_rate // 1000
        self._address = peer[0], int(offer["port"]), *peer[2:]
        family = socket.AF_INET6 if ":" in peer[0] else socket.AF_INET
        self._socket = resources.enter_context(socket.socket(family, socket.SOCK_DGRAM))

    def send(self, packet: Packet) -> int:
        """The payload's size."""
        return self._transmit(self._sender.send(self._payload.unpack(packet.payload, packet.frames)))

    def finish(self) -> list[int]:
        return list(map(self._transmit, self._sender.finish()))

    def _transmit(self, datagram: Datagram) -> int:
        if (payload := self._wire.carry(datagram.payload)) is not None:
            self._socket.sendto(self._session.pack(datagram._replace(payload=payload), self._ticks), self._address)
        return len(datagram.payload) + self._wire.added_bytes


def _open(url: str, token: str | None, ca_file: str | Path | None) -> ClientConnection:
    name = url.partition("?")[0]  # a query may hold the token
    try:
        address = urlsplit(url)
        if address.scheme not in ("ws", "wss"):
            raise DsrError(f"{name}: not a WebSocket URL; write ws://HOST:PORT or wss://HOST:PORT")
        secure, local = address.scheme == "wss", is_loopback(address.hostname or "")
        if token and not (secure or local):
            log.warning("%s: the token travels in the clear; use wss://", name)
        return connect(
            url,
            ssl=ssl.create_default_context(cafile=ca_file) if secure else None,
            additional_headers={"Authorization": f"Bearer {token}"} if token else None,
            proxy=None,  # RTP must come from the same address
            compression=None,
            user_agent_header=None,
            open_timeout=_TIMEOUT_SECONDS,
            ping_interval=_TIMEOUT_SECONDS,
            ping_timeout=2 * _TIMEOUT_SECONDS,
        )
    except InvalidStatus as error:
        reason = bytes(error.response.body).decode(errors="replace").strip()[:200]
        raise DsrError(f"{name}: refused with HTTP {error.response.status_code}: {reason}") from None
    except (OSError, ValueError, WebSocketException) as error:
        raise DsrError(f"{name}: cannot connect ({error}); check the URL, and that `dsr serve` runs there") from None
