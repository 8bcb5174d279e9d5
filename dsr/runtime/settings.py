"""The options of `dsr serve`. Each is a flag of the same name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsr.errors import DsrError
from dsr.runtime.protocol import DEFAULT_PORT, is_loopback

_SHORTEST_TOKEN = 16


def _limit(default: float, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Limits:
    max_connections: int = _limit(1000, "open streams in each worker")
    max_message_bytes: int = _limit(65536, "of a WebSocket message")
    max_speed: float = _limit(20.0, "how many times faster than real time a stream may be sent")
    idle_seconds: float = _limit(30.0, "without a packet, before a stream is closed")
    jitter_ms: float = _limit(60.0, "how long a missing RTP packet is waited for")
    drain_seconds: float = _limit(30.0, "how long open streams may go on after SIGTERM")


@dataclass(frozen=True)
class ServeSettings:
    model: Path
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    rtp_port: int = 0
    workers: int = 1
    token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    concealment: str | None = None
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if not self.token and not is_loopback(self.host):
            raise DsrError(f"--host {self.host}: any address but loopback needs a token; set DSR_TOKEN or --token-file")
        if self.token and len(self.token) < _SHORTEST_TOKEN:
            raise DsrError(f"token: it is too easy to guess; use {_SHORTEST_TOKEN} characters or more")
        if self.tls_key and not self.tls_cert:
            raise DsrError("--tls-key: it needs its certificate; add --tls-cert")
        if not (0 <= self.port < 2**16 and 0 <= self.rtp_port <= 2**16 - self.workers):
            raise DsrError("--port and --rtp-port: a port is at most 65535, and 0 takes a free one")
        for name, value in vars(self.limits).items():
            if not 0 < value < 1e9:
                raise DsrError(f"--{name.replace('_', '-')} {value}: give a positive number")
