"""One server process: it admits connections, answers the HTTP routes, and ends in good order."""

import asyncio
import gc
import hmac
import logging
import signal
import socket
import ssl
from collections.abc import Callable
from http import HTTPStatus
from time import monotonic
from urllib.parse import parse_qs

import uvloop
from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response

from dsr.errors import DsrError
from dsr.recognizer.model import load_server
from dsr.runtime import metrics
from dsr.runtime.protocol import STREAM_PATH, ProtocolError
from dsr.runtime.rtp_port import RtpPort
from dsr.runtime.session import Session, refuse
from dsr.runtime.settings import ServeSettings

_HANDSHAKE_SECONDS = 5
_CLOSE_SECONDS = 2
_WATCH_SECONDS = 0.25
_BACKLOG = 1024
_OBJECTS_A_COLLECTION = 20_000  # with Python's default, the same open connections are walked again and again


class Worker:
    def __init__(self, settings: ServeSettings, counters: metrics.Metrics) -> None:
        self._settings, self._limits, self._counters, self._tls = settings, settings.limits, counters, _tls(settings)
        self._server = load_server(settings.model, "builtin").with_decoding(concealment=settings.concealment)
        self._server.warm_up()
        self._open: set[Session] = set()
        self._deadline: float | None = None
        most = self._limits.max_connections
        self._busy = ProtocolError("busy", f"the server has its {most} streams; try again later")

    def run(self, tcp: socket.socket, udp: socket.socket, ready: Callable[[], None], parent: int | None = None) -> None:
        """Until SIGTERM or SIGINT, or until the file descriptor `parent` says that the supervisor is gone."""
        gc.freeze()  # or each full collection would walk the model, and stall every stream
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        uvloop.run(self._serve(tcp, udp, ready, parent))

    async def _serve(
        self, tcp: socket.socket, udp: socket.socket, ready: Callable[[], None], parent: int | None
    ) -> None:
        loop, self._port = asyncio.get_running_loop(), RtpPort(udp, self._counters)
        quiet = logging.getLogger("dsr.websockets")
        quiet.addFilter(lambda record: record.getMessage().startswith("connection handler"))  # faults of ours alone
        listener = await serve(
            self._converse,
            sock=tcp,
            ssl=self._tls,
            backlog=_BACKLOG,
            process_request=self._admit,
            compression=None,
            server_header=None,
            open_timeout=_HANDSHAKE_SECONDS,
            close_timeout=_CLOSE_SECONDS,
            ping_interval=None,  # they would cost a thin link more than its speech
            max_size=self._limits.max_message_bytes,
            logger=quiet,
        )

        def drain() -> None:
            self._deadline = self._deadline or monotonic() + self._limits.drain_seconds
            listener.close(close_connections=False)
            if parent is not None:
                loop.remove_reader(parent)

        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, drain)
        if parent is not None:
            loop.add_reader(parent, drain)
        ready()
        while self._open or not self._deadline:
            await asyncio.sleep(_WATCH_SECONDS)
            self._watch()

    def _watch(self) -> None:
        now, idle = monotonic(), self._limits.idle_seconds
        for conversation in self._open:
            if self._deadline and now > self._deadline:
                conversation.stop(
                    ProtocolError("shutdown", "the server is shutting down; send the rest in a new stream")
                )
            elif now - conversation.heard_at > idle:
                conversation.stop(
                    ProtocolError("idle", f"no packet for {idle:g} s; open a new stream when there is speech")
                )

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        def refused(status: HTTPStatus, code: str, message: str) -> Response:
            self._counters.refused(code)
            return connection.respond(status, message + "\n")

        path, _, query = request.path.partition("?")
        if path == "/health":
            return connection.respond(HTTPStatus.OK, "ok\n")
        if not set(request.headers.get_all("Origin")) <= set(self._settings.origins):
            return refused(HTTPStatus.FORBIDDEN, "origin", "this origin is not listed; start the server with --origin")
        offered = [value.removeprefix("Bearer ") for value in request.headers.get_all("Authorization")]
        given, token = next(iter(offered + parse_qs(query).get("token", [])), ""), self._settings.token
        if token and not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
            return refused(HTTPStatus.UNAUTHORIZED, "token", "wrong or no token; set DSR_TOKEN or --token-file")
        if path == "/metrics":
            return connection.respond(HTTPStatus.OK, self._counters.to_text())
        if path not in (STREAM_PATH, "/"):
            return connection.respond(HTTPStatus.NOT_FOUND, f"the routes are {STREAM_PATH}, /health and /metrics\n")
        if len(self._open) >= self._limits.max_connections:
            return refused(HTTPStatus.SERVICE_UNAVAILABLE, "busy", str(self._busy))
        return None

    async def _converse(self, connection: ServerConnection) -> None:
        if len(self._open) >= self._limits.max_connections:  # others were admitted during its handshake
            self._counters.refused("busy")
            return await refuse(connection, self._busy)
        self._open.add(conversation := Session(connection, self._server, self._limits, self._port, self._counters))
        self._counters.add(metrics.OPEN)
        try:
            await conversation.run()
            await connection.close()
        finally:
            self._open.remove(conversation)
            self._counters.add(metrics.OPEN, -1)


def _tls(settings: ServeSettings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        raise DsrError(
            f"{settings.tls_cert}: not usable for TLS ({error}); give a PEM certificate and its key"
        ) from None
    return context
