"""The options of `dsr serve`. Each but `page` is a flag of the same name."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Protocol

from dsr.errors import DsrError
from dsr.runtime.access import check_exposure
from dsr.runtime.page_client import NoPage, PageClient
from dsr.runtime.protocol import DEFAULT_PORT

_PORTS = 2**16
_LARGEST_LIMIT = 1e9
_MAY_BE_ZERO = ("max_grammars", "resume_seconds")


class ResultSink(Protocol):
    """Where `--publish` sends results. It must be picklable until it is entered."""

    def __enter__(self) -> object: ...

    def __exit__(self, *_: object) -> None: ...

    def publish(self, text: str) -> None:
        """Deliver one result's JSON. This may block for as long as it takes."""


@dataclass(frozen=True)
class Limits:
    max_connections: int = field(default=1000, metadata={"help": "open streams in each worker"})
    max_slow_streams: int = field(default=8, metadata={"help": "the same, for a server as slow as Whisper"})
    max_message_bytes: int = field(default=65536, metadata={"help": "of a WebSocket message, and so of a grammar"})
    max_speed: float = field(default=20.0, metadata={"help": "how many times faster than real time a stream may be"})
    max_grammars: int = field(default=32, metadata={"help": "connections' own that each worker holds; 0 takes none"})
    max_grammar_arcs: int = field(default=5_000_000, metadata={"help": "of their graphs, before no more is compiled"})
    grammar_seconds: float = field(default=20.0, metadata={"help": "how long a connection's grammar is waited for"})
    idle_seconds: float = field(default=30.0, metadata={"help": "without a packet, before a stream is closed"})
    resume_seconds: float = field(default=60.0, metadata={"help": "how long a stream whose link is cut is held"})
    jitter_ms: float = field(default=60.0, metadata={"help": "how long a missing RTP packet is waited for"})
    drain_seconds: float = field(default=30.0, metadata={"help": "how long open streams may go on after SIGTERM"})

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if value == 0 and limit.name in _MAY_BE_ZERO:
                continue
            if not 0 < value < _LARGEST_LIMIT:
                raise DsrError(f"{flag_of(limit.name)} {value}: give a positive number")


@dataclass(frozen=True)
class ServeSettings:
    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    rtp_port: int = 0
    workers: int = 1
    token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    publish: ResultSink | None = None
    limits: Limits = Limits()
    page: PageClient | NoPage = field(default_factory=NoPage)

    def __post_init__(self) -> None:
        check_exposure(self.host, self.token)
        if not (0 <= self.port < _PORTS and 0 <= self.rtp_port <= _PORTS - self.workers):
            raise DsrError("--port and --rtp-port: a port is at most 65535, and 0 takes a free one")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
