"""Streams sent over a simulated link, through the packets and the jitter buffer of the live programs."""

from contextlib import suppress
from math import inf

import numpy as np

from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.recognizer.defaults import unpack
from dsr.wire.base import LOST
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.link import PACKET_FRAMES, ChannelSimulator, Link
from dsr.wire.redundancy import Layout, Sender
from dsr.wire.stream import Stream


class Simulation:
    """The link's losses, and the counts of packets and bytes, run on from one stream to the next."""

    def __init__(
        self, server: Server, link: Link, seed: int, packet_frames: int = PACKET_FRAMES, copies: tuple[int, ...] = ()
    ) -> None:
        self._contract = server.contract
        self._layout = Layout(server.payload, server.fields, packet_frames, copies)
        self._channel = ChannelSimulator(link, seed, self._layout.has_crc)
        self.packets = 0
        self.lost_packets = 0
        self.payload_bytes = 0

    def received(self, stream: Stream) -> np.ndarray:
        """The symbols (frame, field) that come out of the server's jitter buffer, some of them `LOST`."""
        self._contract.require(stream.contract, "the stream")
        layout = self._layout
        symbols = unpack(layout.payload, layout.fields, stream.packets)
        sender = Sender(layout)
        starts = range(0, len(symbols), layout.packet_frames)
        datagrams = [sender.send(symbols[start : start + layout.packet_frames]) for start in starts]
        datagrams += sender.finish()

        # The clock stands still until all has been sent, so no packet is given up for being late.
        buffer = JitterBuffer(layout, wait=1.0, packet_seconds=1.0)
        packets = []
        for datagram in datagrams:
            self.packets += 1
            self.payload_bytes += len(datagram.payload) + self._channel.added_bytes
            payload = self._channel.carry(datagram.payload)
            if payload is None:
                self.lost_packets += 1
                continue
            with suppress(DsrError):  # damage that the CRC missed
                buffer.put(datagram._replace(payload=payload), now=0.0)
            packets += buffer.take(now=0.0)
        packets += buffer.take(now=inf)
        lost_at_the_end = len(symbols) - sum(map(len, packets))
        return np.concatenate([*packets, np.full((lost_at_the_end, layout.fields), LOST)])
