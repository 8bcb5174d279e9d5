"""`dsr serve`: worker processes behind one port. One that dies is replaced."""

import multiprocessing
import resource
import signal
import socket
from collections.abc import MutableSequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from dsr.console import log, run_command
from dsr.errors import DsrError
from dsr.runtime.metrics import ROW, Metrics
from dsr.runtime.protocol import STREAM_PATH, is_loopback
from dsr.runtime.settings import ServeSettings
from dsr.runtime.worker import Worker

_SPARE_FILES = 1024  # for connections that have not finished their handshake


def serve(settings: ServeSettings) -> None:
    """Prints the URL once it is ready, and returns after SIGTERM or SIGINT."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(soft, settings.limits.max_connections + _SPARE_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
    tcp = _bound(settings.host, settings.port, socket.SOCK_STREAM, "--port")
    host, port = tcp.getsockname()[:2]
    ports = [settings.rtp_port and settings.rtp_port + number for number in range(settings.workers)]
    udp = [_bound(host, number, socket.SOCK_DGRAM, "--rtp-port") for number in ports]
    if not settings.tls_cert and not is_loopback(host):
        log.warning("Without --tls-cert or a proxy that ends TLS, the token and the words travel in the clear.")

    def announce() -> None:
        scheme = "wss" if settings.tls_cert else "ws"
        print(f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}{STREAM_PATH}", flush=True)

    if settings.workers == 1:
        Worker(settings, Metrics([0.0] * ROW, 0)).run(tcp, udp[0], announce)
    else:
        supervisor = _Supervisor(settings, tcp, udp)
        announce()
        supervisor.watch()


def _bound(host: str, port: int, kind: socket.SocketKind, option: str) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=kind)[0]
        bound = socket.socket(family, kind)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        bound.bind(address)
    except OSError as error:
        raise DsrError(f"--host {host} {option} {port}: {error.strerror}; choose another") from None
    return bound


class _Supervisor:
    def __init__(self, settings: ServeSettings, tcp: socket.socket, udp: list[socket.socket]) -> None:
        self._settings, self._tcp, self._udp, self._stopping = settings, tcp, udp, False
        self._context = multiprocessing.get_context("spawn")
        self._table = self._context.RawArray("d", ROW * settings.workers)
        self._workers: dict[int, BaseProcess] = {}
        for ending in (signal.SIGTERM, signal.SIGINT):
            signal.signal(ending, self._stop)
        for number in range(settings.workers):  # one by one, so that only the first compiles the search
            self._start(number)

    def watch(self) -> None:
        while self._workers:
            ended = wait([process.sentinel for process in self._workers.values()])
            for number in [number for number, process in self._workers.items() if process.sentinel in ended]:
                self._workers.pop(number).join()
                if not self._stopping:
                    log.warning("Worker %d ended, with its streams. Another takes its place.", number)
                    self._start(number)

    def _start(self, number: int) -> None:
        if self._stopping:
            return
        started, report = self._context.Pipe(duplex=False)
        arguments = self._settings, self._table, number, self._tcp, self._udp[number], report
        process = self._context.Process(target=_work, args=arguments, daemon=True)
        process.start()
        self._workers[number] = process
        report.close()
        try:
            started.recv()
        except EOFError:
            if not self._stopping:
                raise DsrError(f"worker {number} did not start, for the reason above") from None

    def _stop(self, *_: Any) -> None:
        self._stopping = True
        self._tcp.close()
        for process in self._workers.values():
            process.terminate()


def _work(
    settings: ServeSettings,
    table: MutableSequence[float],
    number: int,
    tcp: socket.socket,
    udp: socket.socket,
    report: Connection,
) -> None:
    parent = multiprocessing.parent_process()
    assert parent
    run_command(lambda: Worker(settings, Metrics(table, number)).run(tcp, udp, lambda: report.send(1), parent.sentinel))
