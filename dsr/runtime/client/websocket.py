"""One WebSocket to a server. No error or log line of it shows a token."""

import logging
import socket
import ssl
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from time import monotonic
from urllib.parse import parse_qs, quote, urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus, InvalidURI, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import ClientConnection, connect

from dsr.errors import DsrError
from dsr.runtime.access import is_header_text, is_loopback, without_secrets
from dsr.runtime.protocol import ProtocolError, ServerMessage, parse_server_message

_OPEN_SECONDS = 30
_CLOSE_SECONDS = 2
_POLL_SECONDS = 1
_PING_SECONDS = 10
_MAX_MESSAGE_BYTES = 1 << 22
_CODE_OF_STATUS = {401: "token", 403: "origin", 503: "busy"}

_LIBRARY_LOG = logging.getLogger("dsr.websockets.client")
_LIBRARY_LOG.setLevel(logging.CRITICAL)  # it would show the request's headers


class LinkError(DsrError):
    """The server cannot be reached, or no longer is. Another attempt may succeed."""


@dataclass(frozen=True)
class Endpoint:
    """A server's address, and the credentials for it."""

    url: str = field(repr=False)
    token: str | None = field(default=None, repr=False)
    ca_file: str | Path | None = None

    def __post_init__(self) -> None:
        try:
            scheme = urlsplit(self.url).scheme
        except ValueError:
            scheme = ""
        if scheme not in ("ws", "wss"):
            raise self.invalid()
        if self.token and not is_header_text(self.token):
            raise DsrError("token: a token is one line of ASCII text; correct it")

    @property
    def name(self) -> str:
        return without_secrets(self.url)

    @property
    def is_secure(self) -> bool:
        return urlsplit(self.url).scheme == "wss"

    @property
    def exposes_token(self) -> bool:
        return bool(self.token) and not self.is_secure and not is_loopback(urlsplit(self.url).hostname or "")

    def invalid(self) -> DsrError:
        return DsrError(f"{self.name}: not a WebSocket URL; write ws://HOST:PORT or wss://HOST:PORT")

    def redact(self, text: str) -> str:
        """Remove the secrets from what a library or a peer says, which may quote the request."""
        address = urlsplit(self.url)
        secrets = [address.query, address.password, self.token, *parse_qs(address.query).get("token", [])]
        for secret in filter(None, secrets):
            text = text.replace(secret, "...").replace(quote(secret), "...")
        return text


class ClientSocket:
    """One thread may send while another receives."""

    def __init__(self, endpoint: Endpoint, resumed_id: str | None = None, timeout: float = _OPEN_SECONDS) -> None:
        self._endpoint = endpoint
        self._resources = ExitStack()
        self._websocket = self._open(resumed_id, min(timeout, _OPEN_SECONDS))
        self.peer = self._websocket.remote_address

    def send(self, message: str | bytes) -> bool:
        """Send a message, and return whether the connection is still open. If not, `receive` says why."""
        try:
            self._websocket.send(message)
        except ConnectionClosed:
            return False
        return True

    def receive(self, timeout: float) -> ServerMessage:
        """Return the next message. `timeout` is the longest wait for any sign of life, which a pong is too."""
        while True:
            message = self._parse(self._receive_text(timeout))
            if message:
                return message

    def close(self) -> None:
        """Tell the server that the stream is over."""
        self._resources.close()

    def abort(self) -> None:
        """Drop the connection as a cut would, so that the server holds the stream."""
        with suppress(OSError):
            self._websocket.socket.shutdown(socket.SHUT_RDWR)
        self.close()

    def _receive_text(self, timeout: float) -> str | bytes:
        heard_at, latency = monotonic(), self._websocket.latency
        while monotonic() - heard_at < timeout:
            try:
                return self._websocket.recv(min(timeout, _POLL_SECONDS))
            except TimeoutError:
                if self._websocket.latency != latency:  # a pong has come
                    heard_at, latency = monotonic(), self._websocket.latency
            except ConnectionClosed as closed:
                raise self._error_of(closed) from None
        raise LinkError(f"{self._endpoint.name}: no answer for {timeout:g} s; check the server and the link")

    def _parse(self, text: str | bytes) -> ServerMessage | None:
        try:
            return parse_server_message(text)
        except (ProtocolError, TypeError):
            raise foreign_server(self._endpoint) from None

    def _error_of(self, closed: ConnectionClosed) -> DsrError:
        name = self._endpoint.name
        code = closed.rcvd.code if closed.rcvd else None
        if code == CloseCode.MESSAGE_TOO_BIG:
            return ProtocolError(
                "size", f"{name}: a packet or the grammar is over the server's --max-message-bytes; send a shorter one"
            )
        if code == CloseCode.INTERNAL_ERROR:
            return DsrError(f"{name}: the server failed on this stream; see its log")
        cause = self._endpoint.redact(str(closed))
        return LinkError(f"{name}: the connection ended early ({cause}); check the server and the link")

    def _open(self, resumed_id: str | None, timeout: float) -> ClientConnection:
        endpoint = self._endpoint
        url = endpoint.url
        if resumed_id:  # a full server lets in the client of a stream that it thinks is still connected
            url += f"{'&' if '?' in url else '?'}resume={quote(resumed_id)}"
        try:
            connection = connect(
                url,
                ssl=ssl.create_default_context(cafile=endpoint.ca_file) if endpoint.is_secure else None,
                additional_headers={"Authorization": f"Bearer {endpoint.token}"} if endpoint.token else None,
                proxy=None,  # RTP must come from the same address
                compression=None,
                user_agent_header=None,
                open_timeout=timeout,
                close_timeout=_CLOSE_SECONDS,
                ping_interval=_PING_SECONDS,
                ping_timeout=None,  # a slow server sends progress but answers no ping, so `receive` judges
                max_size=_MAX_MESSAGE_BYTES,
                logger=_LIBRARY_LOG,
            )
            return self._resources.enter_context(connection)
        except InvalidStatus as error:
            raise _refusal_of(endpoint, error) from None
        except (OSError, ValueError, WebSocketException) as error:
            if isinstance(error, InvalidURI | ValueError) and not isinstance(error, OSError):
                raise endpoint.invalid() from None
            cause = endpoint.redact(str(error))
            raise LinkError(
                f"{endpoint.name}: cannot connect ({cause}); check the URL, and that `dsr serve` runs there"
            ) from None


def foreign_server(endpoint: Endpoint) -> DsrError:
    return DsrError(f"{endpoint.name}: it does not answer as `dsr serve` does; check the URL")


def _refusal_of(endpoint: Endpoint, error: InvalidStatus) -> DsrError:
    status = error.response.status_code
    body = endpoint.redact(bytes(error.response.body).decode(errors="replace"))
    message = f"{endpoint.name}: refused with HTTP {status}: {body.strip()[:200]}"
    if status in _CODE_OF_STATUS:
        return ProtocolError(_CODE_OF_STATUS[status], message)
    if status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT):  # a proxy whose server is restarting
        return LinkError(message)
    return DsrError(message)
