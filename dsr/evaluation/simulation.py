"""Streams sent over a simulated link, through the packets and the jitter buffer of the live programs."""

from contextlib import suppress
from math import inf

import numpy as np

from dsr.errors import DsrError
from dsr.recognizer.hmm.server import Server
from dsr.wire.jitter_buffer import JitterBuffer
from dsr.wire.link import PACKET_FRAMES, ChannelSimulator, Link
from dsr.wire.payload import FramePairPayload
from dsr.wire.redundancy import LOST, Layout, Sender
from dsr.wire.stream import Stream


class Simulation:
    """The link runs on from one stream to the next."""

    def __init__(
        self, server: Server, link: Link, seed: int, packet_frames: int = PACKET_FRAMES, copies: tuple[int, ...] = ()
    ) -> None:
        self._server, scorer = server, server.scorer
        self._layout = Layout(scorer.payload, scorer.fields, packet_frames, copies)
        self._wire = ChannelSimulator(link, seed, has_crc=isinstance(scorer.payload, FramePairPayload))
        self.packets = self.lost_packets = self.payload_bytes = 0

    def received(self, stream: Stream) -> np.ndarray:
        """The symbols (frame, field) that come out of the server's jitter buffer, some of them `LOST`."""
        self._server.contract.require(stream.contract, "the stream")
        symbols = self._server.scorer.unpack(stream.packets)
        sender, buffer, size = Sender(self._layout), JitterBuffer(self._layout, 1.0, 1.0), self._layout.packet_frames
        sent = [sender.send(symbols[start : start + size]) for start in range(0, len(symbols), size)] + sender.finish()
        parts = [symbols[:0]]
        for datagram in sent:
            self.packets += 1
            self.payload_bytes += len(datagram.payload) + self._wire.added_bytes
            if (payload := self._wire.carry(datagram.payload)) is None:
                self.lost_packets += 1
                continue
            with suppress(DsrError):  # damage that the CRC missed
                buffer.put(datagram._replace(payload=payload), 0.0)
            parts += buffer.take(0.0)
        parts += buffer.take(inf)
        missing = len(symbols) - sum(map(len, parts))
        return np.concatenate([*parts, np.full((missing, symbols.shape[1]), LOST)])
