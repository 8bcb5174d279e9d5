"""What the sessions of one worker share."""

import socket

from dsr.recognizer.base import Server
from dsr.runtime.server.grammars import GrammarCache
from dsr.runtime.server.metrics import Metrics
from dsr.runtime.server.publishing import Outbox
from dsr.runtime.server.resumable import ResumableStreams
from dsr.runtime.server.rtp_port import RtpPort
from dsr.runtime.server.scheduler import Scheduler
from dsr.runtime.settings import ServeSettings
from dsr.wire.base import Unpack, fastest_unpack


class Services:
    """Made, used and closed on the worker's event loop."""

    def __init__(self, server: Server, settings: ServeSettings, counters: Metrics, udp: socket.socket) -> None:
        limits = settings.limits
        self.outbox = Outbox(settings.publish, counters) if settings.publish else None
        self.server = server
        self._unpackers = {server.contract: fastest_unpack(server.payload)}
        self.limits = limits
        self.counters = counters
        self.max_streams = limits.max_connections
        if server.is_slow:
            self.max_streams = min(limits.max_connections, limits.max_slow_streams)
        self.scheduler = Scheduler()
        self.grammars = GrammarCache(server, limits, counters)
        self.resumable = ResumableStreams(limits.resume_seconds, self.max_streams)
        self.rtp_port = RtpPort(udp, counters)

    def replace_server(self, server: Server) -> None:
        """Give new streams another decoding of the same model. Open streams keep theirs."""
        self.server = server
        self.grammars.replace_server(server)

    def unpack_for(self, server: Server) -> Unpack:
        """Get the function that unpacks the packets of one version of the model."""
        if server.contract not in self._unpackers:
            self._unpackers[server.contract] = fastest_unpack(server.payload)
        return self._unpackers[server.contract]

    def close(self) -> None:
        self.scheduler.close()
        self.grammars.close()
        self.rtp_port.close()
        if self.outbox:
            self.outbox.close()
