"""The client's side of RTP."""

import socket
import time
from dataclasses import dataclass, field

from dsr.errors import DsrError
from dsr.recognizer.base import Client
from dsr.runtime.client.pacing import Pacer
from dsr.runtime.protocol import RtpOffer
from dsr.wire.link import ChannelSimulator, Link
from dsr.wire.redundancy import Layout, Sender
from dsr.wire.rtp import Datagram, RtpSession
from dsr.wire.stream import Packet


@dataclass(frozen=True)
class Rtp:
    """Send the packets over UDP, each with `copies` of earlier ones. A `link` drops some here, as a simulation."""

    copies: tuple[int, ...] = ()
    link: Link = field(default_factory=Link)
    seed: int = 0


class RtpSender:
    """`peer` is the socket address of the WebSocket's other end. Sending gives the size of each payload."""

    def __init__(
        self, client: Client, layout: Layout, rtp: Rtp, peer: tuple, offer: RtpOffer, max_speed: float
    ) -> None:
        self._payload = client.payload
        self._frame_seconds = client.contract.frame_ms / 1000
        self._packet_samples = layout.packet_frames * client.contract.frame_ms * client.sample_rate // 1000
        self._packetiser = Sender(layout)
        self._channel = ChannelSimulator(rtp.link, rtp.seed, layout.has_crc)
        self._session = RtpSession(offer.ssrc, offer.sequence, offer.timestamp)
        self._pacer = Pacer(max_speed)  # with no burst, as UDP has no flow control
        host, _, *ipv6_scope = peer
        self._address = (host, offer.port, *ipv6_scope)
        self._socket = socket.socket(socket.AF_INET6 if ipv6_scope else socket.AF_INET, socket.SOCK_DGRAM)

    def send(self, packet: Packet) -> int:
        time.sleep(self._pacer.delay_before(packet.frames * self._frame_seconds))
        symbols = self._payload.unpack(packet.payload, packet.frames)
        return self._transmit(self._packetiser.send(symbols))

    def finish(self) -> list[int]:
        return [self._transmit(datagram) for datagram in self._packetiser.finish()]

    def close(self) -> None:
        self._socket.close()

    def _transmit(self, datagram: Datagram) -> int:
        payload = self._channel.carry(datagram.payload)
        if payload is not None:
            data = self._session.pack(datagram._replace(payload=payload), self._packet_samples)
            try:
                self._socket.sendto(data, self._address)
            except OSError as error:
                raise DsrError(
                    f"cannot send by UDP to port {self._address[1]} ({error}); let it through, or send without RTP"
                ) from None
        return len(datagram.payload) + self._channel.added_bytes
