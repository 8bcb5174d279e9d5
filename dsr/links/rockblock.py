"""Iridium messages as RockBLOCK's web service delivers them: a POST of a form or JSON with `imei` and hex `data`."""

import json
import re
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass, field, replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from threading import BoundedSemaphore, Thread, Timer
from urllib.parse import parse_qsl

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import Accept, Link
from dsr.runtime.access import check_exposure, is_allowed_origin, is_authorised, tls_context

DEFAULT_PORT = 8080
_MAX_BODY_BYTES = 16_384
_MAX_REQUESTS = 64
_REQUEST_SECONDS = 10


@dataclass(frozen=True)
class HttpAccess:
    token: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None


class RockblockLink(Link):
    """For the gateway only. The answer 200 is the acknowledgement; after any other, the service tries again."""

    max_bytes = 340

    def __init__(self, address: Address, access: HttpAccess) -> None:
        super().__init__(address)
        address.allow()
        self._access = access
        self._socket: socket.socket | None = None
        self._tls: ssl.SSLContext | None = None
        self._places = BoundedSemaphore(_MAX_REQUESTS)

    def open(self, listening: bool) -> None:
        if not listening:
            raise DsrError(f"{self.address}: only a gateway can use it; send to `-`, and give the modem each frame")
        host, port = self.address.endpoint(DEFAULT_PORT)
        check_exposure(host, self._access.token, "rockblock at")
        self._tls = tls_context(self._access.tls_cert, self._access.tls_key)
        self._socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self.address = replace(self.address, host=host, port=self._socket.getsockname()[1])

    def close(self) -> None:
        if self._socket:
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)  # wakes `listen`

    def send(self, frame: bytes) -> None:
        raise NotImplementedError

    def listen(self, accept: Accept) -> None:
        assert self._socket
        while True:
            connection, _ = self._socket.accept()
            self._places.acquire()
            Thread(target=self._serve, args=(connection, accept), daemon=True).start()

    def _serve(self, connection: socket.socket, accept: Accept) -> None:
        try:
            with suppress(OSError):
                if self._tls:
                    connection = self._tls.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
                _Request(connection, self._access.token, self.address.path, accept)
        finally:
            connection.close()
            self._places.release()


class _Request(BaseHTTPRequestHandler):
    """Its constructor reads one request and answers it."""

    timeout = _REQUEST_SECONDS

    def __init__(self, connection: socket.socket, token: str | None, route: str, accept: Accept) -> None:
        self._token = token
        self._route = route.strip("/")
        self._accept = accept
        limit = Timer(_REQUEST_SECONDS, _hang_up, [connection])  # a byte now and then must not keep a place
        limit.start()
        try:
            super().__init__(connection, ("", 0), None)  # type: ignore[arg-type]
        finally:
            limit.cancel()

    def do_POST(self) -> None:
        route, _, query = self.path.partition("?")
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch(r"[0-9]{1,9}", length):
            return self.send_error(HTTPStatus.LENGTH_REQUIRED)
        if int(length) > _MAX_BODY_BYTES:
            return self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        body = self.rfile.read(int(length))
        if not is_allowed_origin(self.headers.get_all("Origin", []), ()):
            return self._answer(HTTPStatus.FORBIDDEN, "web pages may not post here")
        if not is_authorised(self._token, self.headers.get_all("Authorization", []), query):
            return self._answer(HTTPStatus.UNAUTHORIZED, "wrong or no token; add ?token=TOKEN to the URL")
        if self._route and route.strip("/") != self._route:
            return self.send_error(HTTPStatus.NOT_FOUND)
        delivery = _delivery(body) if len(body) == int(length) else None
        if not delivery:
            return self._answer(HTTPStatus.BAD_REQUEST, "expected a form or JSON with imei and hex data")
        imei, frame = delivery
        try:
            if frame:  # a modem that only checks its mailbox posts nothing
                self._accept(imei, frame)
        except DsrError as error:
            log.warning("%s", error)
            return self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "the message could not be stored; send it again")
        return self._answer(HTTPStatus.OK, "ok")

    def do_GET(self) -> None:
        if self.path == "/health":
            return self._answer(HTTPStatus.OK, "ok")
        return self.send_error(HTTPStatus.METHOD_NOT_ALLOWED)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Without the message, which may quote the request and so its token."""
        self._answer(HTTPStatus(code), HTTPStatus(code).phrase)

    def log_message(self, format: str, *args: object) -> None:
        """Nothing, for the same reason."""

    def _answer(self, status: HTTPStatus, text: str) -> None:
        body = f"{text}\n".encode()
        self.send_response_only(status)
        self.send_header("Content-Type", "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def _delivery(body: bytes) -> tuple[str, bytes] | None:
    """The modem's IMEI and its frame."""
    try:
        text = body.decode("utf-8-sig").strip()
        fields = json.loads(text) if text.startswith("{") else dict(parse_qsl(text, keep_blank_values=True))
        imei = str(fields["imei"])
        return (imei, bytes.fromhex(fields["data"])) if re.fullmatch(r"[0-9]{1,20}", imei) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
