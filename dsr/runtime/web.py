"""A small threaded HTTP server with the access rules of `dsr serve`, for all that needs no WebSocket."""

import socket
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from threading import BoundedSemaphore, Thread, Timer
from urllib.parse import parse_qsl, urlsplit

from dsr.console import log
from dsr.errors import DsrError
from dsr.runtime.access import (
    HOST_ADVICE,
    HttpAccess,
    check_exposure,
    is_allowed_host,
    is_authorised,
    tls_context,
    url_host,
)

_MAX_BODY_BYTES = 16_384
_MAX_REQUESTS = 64
_REQUEST_SECONDS = 10


@dataclass(frozen=True)
class Request:
    method: str
    """GET or POST. A HEAD request is answered as a GET, without the body."""
    path: str
    query: Mapping[str, str] = field(repr=False)
    body: bytes


@dataclass(frozen=True)
class Response:
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def text(cls, status: HTTPStatus, line: str = "") -> "Response":
        """Make a response of one line, by default the status's phrase."""
        return cls(status, f"{line or status.phrase}\n".encode(errors="replace"))


class WebServer:
    """Listens from its construction on. `serve` answers requests; as a context manager, it does so on a thread.

    Args:
        host: The address to listen on. Any but loopback needs a token.
        port: 0 takes a free one, which `port` then holds.
        access: The token, and the files for TLS.
        routes: Answers a request that has passed the checks. Each call is on a thread of its own.
        public: The paths that need no token.
        option: What error messages call the host.
    """

    def __init__(
        self,
        host: str,
        port: int,
        access: HttpAccess,
        routes: Callable[[Request], Response],
        public: Collection[str] = ("/health",),
        option: str = "--host",
    ) -> None:
        check_exposure(host, access.token, option)
        self.token = access.token
        self.routes = routes
        self.public = public
        self._tls = tls_context(access.tls_cert, access.tls_key)
        self._places = BoundedSemaphore(_MAX_REQUESTS)
        try:
            self._socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except (OSError, OverflowError) as error:
            raise DsrError(
                f"{option} {host}, port {port}: {getattr(error, 'strerror', error)}; choose another"
            ) from None
        self.port: int = self._socket.getsockname()[1]
        self.url = f"{'https' if self._tls else 'http'}://{url_host(host)}:{self.port}/"

    def serve(self) -> None:
        """Answer requests until `close` is called, which raises `OSError` here."""
        while True:
            with suppress(ConnectionAbortedError):
                connection, _ = self._socket.accept()
                self._places.acquire()
                Thread(target=self._answer, args=(connection,), daemon=True).start()

    def close(self) -> None:
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # wakes `serve`

    def __enter__(self) -> "WebServer":
        def serve() -> None:
            with suppress(OSError):
                self.serve()

        Thread(target=serve, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answer(self, connection: socket.socket) -> None:
        try:
            with suppress(OSError):
                if self._tls:
                    connection = self._tls.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
                _Exchange(connection, self)
        finally:
            connection.close()
            self._places.release()


class _Exchange(BaseHTTPRequestHandler):
    """Reads one request and answers it, in its constructor."""

    protocol_version = "HTTP/1.1"  # which answers `Expect: 100-continue`
    timeout = _REQUEST_SECONDS

    def __init__(self, connection: socket.socket, web: WebServer) -> None:
        self._web = web
        self._limit = Timer(_REQUEST_SECONDS, self._hang_up)  # a byte now and then must not keep a place
        self._limit.daemon = True
        self._limit.start()
        try:
            super().__init__(connection, ("", 0), None)  # type: ignore[arg-type]
        finally:
            self._limit.cancel()

    def do_GET(self) -> None:
        self._send(self._response())

    do_HEAD = do_POST = do_GET

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Leave out the message, which may quote the request and so its token."""
        self._send(Response.text(HTTPStatus(code)))

    def log_message(self, format: str, *args: object) -> None:
        """Disable request logging, which would show tokens."""

    def _response(self) -> Response:
        try:
            target = urlsplit(self.path)
            body = self._body()
        except ValueError:
            return Response.text(HTTPStatus.BAD_REQUEST)
        if body is None:
            return Response.text(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        self._limit.cancel()
        method = "POST" if self.command == "POST" else "GET"
        refusal = None if method == "GET" and target.path in self._web.public else self._refusal(method, target.query)
        try:
            return refusal or self._web.routes(Request(method, target.path, dict(parse_qsl(target.query)), body))
        except Exception as error:
            log.error("A request failed: %r", error)
            return Response.text(HTTPStatus.INTERNAL_SERVER_ERROR, "it failed on this request; see its log")

    def _refusal(self, method: str, query: str) -> Response | None:
        if method == "POST" and "Origin" in self.headers:
            return Response.text(HTTPStatus.FORBIDDEN, "web pages may not post here")
        if method == "GET" and not self._web.token and not is_allowed_host(self.headers.get_all("Host", [])):
            return Response.text(HTTPStatus.FORBIDDEN, HOST_ADVICE)
        if not is_authorised(self._web.token, self.headers.get_all("Authorization", []), query):
            return Response.text(HTTPStatus.UNAUTHORIZED, "wrong or no token; add ?token=TOKEN to the URL")
        return None

    def _body(self) -> bytes | None:
        """Read the body. Returns None if it is too long, and raises `ValueError` if it is malformed."""
        if self.headers.get("Transfer-Encoding", "").lower() != "chunked":
            return self._read(int(self.headers.get("Content-Length", 0)), _MAX_BODY_BYTES)
        body = b""
        while size := int(self.rfile.readline(256).partition(b";")[0], 16):
            chunk = self._read(size, _MAX_BODY_BYTES - len(body))
            if chunk is None:
                return None
            body += chunk
            self.rfile.readline(2)
        while self.rfile.readline(256).strip():  # trailers
            pass
        return body

    def _read(self, size: int, room: int) -> bytes | None:
        if size > room:
            return None
        data = self.rfile.read(max(0, size))
        if len(data) != size:
            raise ValueError("the body is cut short")
        return data

    def _send(self, response: Response) -> None:
        self.send_response_only(response.status)
        own = {"Content-Type": response.content_type, "Content-Length": str(len(response.body)), "Connection": "close"}
        for name, value in {**own, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    def _hang_up(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)
