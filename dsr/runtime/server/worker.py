"""One event loop that serves streams: it admits connections, runs their timers, and ends in good order."""

import asyncio
import socket
from collections.abc import Callable
from functools import partial
from time import monotonic

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.access import tls_context
from dsr.runtime.protocol import ProtocolError
from dsr.runtime.server import metrics
from dsr.runtime.server.routes import Routes
from dsr.runtime.server.services import Services
from dsr.runtime.server.session import Session
from dsr.runtime.server.websocket import WebSocket
from dsr.runtime.settings import ServeSettings

_WATCH_SECONDS = 0.25
_TLS_HANDSHAKE_SECONDS = 5
_BACKLOG = 4096
# uvloop accepts one connection from each listener in a turn of the loop. With a single one, a busy worker would keep
# new streams waiting for seconds, and never lag enough to shed partial results.
_LISTENERS = 16


class Worker:
    def __init__(self, server: Server, settings: ServeSettings, counters: metrics.Metrics) -> None:
        self._server = server
        self._settings = settings
        self._counters = counters
        self._tls = tls_context(settings.tls_cert, settings.tls_key)
        self._sessions: dict[asyncio.Task[None], Session] = {}
        self._drain_deadline: float | None = None
        self._reloads: set[asyncio.Task[None]] = set()
        self._one_reload = asyncio.Lock()
        server.warm_up()

    async def serve(self, tcp: socket.socket, udp: socket.socket, on_ready: Callable[[], None]) -> None:
        """Serve until `drain` has been called and the last stream has ended."""
        limits = self._settings.limits
        self._services = Services(self._server, self._settings, self._counters, udp)
        routes = Routes(self._settings, self._counters, self._admit)
        listen = partial(
            asyncio.get_running_loop().create_server,
            lambda: WebSocket(routes.respond, self._open_session, limits.max_message_bytes),
            backlog=_BACKLOG,
            ssl=self._tls,
            ssl_handshake_timeout=_TLS_HANDSHAKE_SECONDS if self._tls else None,
        )
        # `dup` applies this object's mode to all workers' copies, and one of them could then hang in `accept`.
        tcp.setblocking(False)
        copies = [tcp.dup() for _ in range(_LISTENERS - 1)]
        listeners = [await listen(sock=listening) for listening in (tcp, *copies)]
        on_ready()
        try:
            while self._drain_deadline is None:
                await self._watch()
            for listener in listeners:
                listener.close()
            while self._sessions:
                await self._watch()
        finally:
            self._services.close()

    def drain(self, seconds: float | None = None) -> None:
        """Take no new streams, and end the open ones after `seconds`, by default `drain_seconds`. From any thread."""
        if self._drain_deadline is None:
            self._drain_deadline = monotonic() + (self._settings.limits.drain_seconds if seconds is None else seconds)

    def reload(self, build: Callable[[], Server]) -> None:
        """Build a server on a thread, and give it the streams that start after that. Call this on the event loop."""
        task = asyncio.ensure_future(self._reload(build))
        self._reloads.add(task)
        task.add_done_callback(self._reloads.discard)

    async def _reload(self, build: Callable[[], Server]) -> None:
        def prepare() -> Server:
            server = build()
            server.warm_up()
            return server

        async with self._one_reload:
            try:
                self._services.replace_server(await asyncio.to_thread(prepare))
            except (DsrError, OSError) as error:
                report_failed_reload(error)
            else:
                log.info("The grammar was read again.")

    async def _watch(self) -> None:
        await asyncio.sleep(_WATCH_SECONDS)
        now = monotonic()
        is_over = self._drain_deadline is not None and now > self._drain_deadline
        for session in self._sessions.values():
            if is_over:
                session.stop(ProtocolError("shutdown", "the server is shutting down; send the rest in a new stream"))
            session.watch(now)
        self._services.resumable.expire()

    def _admit(self, resumed_id: str | None) -> None:
        if self._drain_deadline is not None:
            raise ProtocolError("shutdown", "the server is shutting down; try again later")
        max_streams = self._services.max_streams
        if len(self._sessions) >= max_streams and not self._services.resumable.disconnect(resumed_id):
            raise ProtocolError("busy", f"the server has its {max_streams} streams and is busy; try again later")

    def _open_session(self, websocket: WebSocket) -> None:
        session = Session(websocket, self._services)
        task = asyncio.ensure_future(session.run())
        self._sessions[task] = session
        self._counters.add(metrics.OPEN)
        task.add_done_callback(self._close_session)

    def _close_session(self, task: asyncio.Task[None]) -> None:
        del self._sessions[task]
        self._counters.add(metrics.OPEN, -1)


def report_failed_reload(error: Exception) -> None:
    log.warning("The grammar stays as it was: %s", error)
