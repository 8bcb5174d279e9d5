"""`dsr serve`: workers behind one port."""

import resource
import socket
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress

import uvloop

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.access import is_loopback, url_host
from dsr.runtime.page_client import PageClient
from dsr.runtime.protocol import STREAM_PATH
from dsr.runtime.server.metrics import Metrics
from dsr.runtime.server.processes import Supervisor, run_worker
from dsr.runtime.server.worker import Worker
from dsr.runtime.settings import ServeSettings

_SPARE_FILES = 1024  # for connections that have not finished their handshake


def serve(server: Server, settings: ServeSettings, options: Mapping[str, object] | None = None) -> None:
    """Serve streams until SIGTERM or SIGINT, and print the URL once the server is ready.

    Args:
        server: Several workers each rebuild it from what it stores.
        options: For `server.with_decoding`. SIGHUP applies them anew, and so reads a grammar's file again.
    """
    options = options or {}
    _allow_open_files(settings.limits.max_connections + _SPARE_FILES)
    with _sockets(settings) as (tcp, udp):
        url = _url_of(tcp, settings)

        def announce() -> None:
            print(url, flush=True)
            if isinstance(settings.page, PageClient):
                page_url = url.replace("ws", "http", 1).removesuffix(STREAM_PATH)
                log.info("To talk to it, open %s/%s", page_url, "?token=TOKEN" if settings.token else "")

        if settings.workers == 1:
            run_worker(server, options, settings, Metrics(), (tcp, udp[0]), announce)
        else:
            Supervisor(server, options, settings, tcp, udp).run(announce)


@contextmanager
def in_background(server: Server, settings: ServeSettings | None = None) -> Iterator[str]:
    """Serve streams on a thread of this process, for the length of a `with` block.

    Args:
        server: Any server object.
        settings: By default, a free port of loopback.

    Yields:
        The URL for clients.
    """
    settings = settings or ServeSettings(port=0)
    if settings.workers != 1:
        raise DsrError(f"workers={settings.workers}: a thread runs one; use `dsr serve` for more")
    worker = Worker(server, settings, Metrics())
    ready: Future[None] = Future()
    with _sockets(settings) as (tcp, udp), ThreadPoolExecutor(1, "dsr-worker") as thread:
        url = _url_of(tcp, settings)
        serving = thread.submit(uvloop.run, worker.serve(tcp, udp[0], lambda: ready.set_result(None)))
        try:
            wait([ready, serving], return_when=FIRST_COMPLETED)
            if serving.done():
                serving.result()
            yield url
        finally:
            worker.drain(0)
        serving.result()


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(soft, count)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@contextmanager
def _sockets(settings: ServeSettings) -> Iterator[tuple[socket.socket, list[socket.socket]]]:
    """Bind the TCP socket that the workers share, and a UDP socket for each."""
    with ExitStack() as sockets:
        tcp = _bind(sockets, settings.host, settings.port, socket.SOCK_STREAM, "--port")
        host = tcp.getsockname()[0]
        udp = []
        for worker in range(settings.workers):
            port = settings.rtp_port + worker if settings.rtp_port else 0
            udp.append(_bind(sockets, host, port, socket.SOCK_DGRAM, "--rtp-port"))
        if not settings.tls_cert and not is_loopback(host):
            log.warning("Without --tls-cert or a proxy that ends TLS, the token and the words travel in the clear.")
        yield tcp, udp


def _bind(sockets: ExitStack, host: str, port: int, kind: socket.SocketKind, option: str) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=kind)[0]
        bound = sockets.enter_context(socket.socket(family, kind))
        if kind == socket.SOCK_STREAM:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        bound.bind(address)
    except OSError as error:
        raise DsrError(f"--host {host} {option} {port}: {error.strerror}; choose another") from None
    return bound


def _url_of(tcp: socket.socket, settings: ServeSettings) -> str:
    host, port = tcp.getsockname()[:2]
    scheme = "wss" if settings.tls_cert else "ws"
    return f"{scheme}://{url_host(host)}:{port}{STREAM_PATH}"
