"""The HTTP routes of a worker."""

from collections.abc import Callable
from email.utils import formatdate
from http import HTTPStatus
from urllib.parse import parse_qs, urlsplit

from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from dsr.runtime.access import is_allowed_host, is_allowed_origin, is_authorised, own_origins
from dsr.runtime.page_client import NoPage
from dsr.runtime.protocol import STREAM_PATH, ProtocolError
from dsr.runtime.server.metrics import Metrics
from dsr.runtime.server.page_routes import PAGE_HEADERS, page_resources
from dsr.runtime.settings import ServeSettings

_STATUS_OF_CODE = {"origin": HTTPStatus.FORBIDDEN, "token": HTTPStatus.UNAUTHORIZED}


def response_of(status: HTTPStatus, body: bytes, content_type: str, **further_headers: str) -> Response:
    headers = Headers(
        {
            "Date": formatdate(usegmt=True),
            "Connection": "close",
            "Content-Length": str(len(body)),
            "Content-Type": content_type,
            **further_headers,
        }
    )
    return Response(status.value, status.phrase, headers, body)


def text_response(status: HTTPStatus, text: str, **further_headers: str) -> Response:
    return response_of(status, text.encode(), "text/plain; charset=utf-8", **further_headers)


def wants_websocket(request: Request) -> bool:
    return "websocket" in ",".join(request.headers.get_all("Upgrade")).lower()


class Routes:
    """Answers requests. `admit` is given the ID of a stream to be resumed, if any, and raises if there is no room."""

    def __init__(self, settings: ServeSettings, metrics: Metrics, admit: Callable[[str | None], None]) -> None:
        self._settings = settings
        self._metrics = metrics
        self._admit = admit
        self._page = {} if isinstance(settings.page, NoPage) else page_resources(settings.page)

    def respond(self, request: Request) -> Response | None:
        """Answer a GET or HEAD, or return None to have it upgraded to a WebSocket."""
        path, _, query = request.path.partition("?")
        if not path.startswith("/"):  # an absolute target, as proxies send it
            path = urlsplit(path).path or "/"
        wants_socket = wants_websocket(request)
        if path == "/health":
            return text_response(HTTPStatus.OK, "ok\n")
        resource = None if wants_socket else self._page.get(path)
        try:
            if not (resource and resource.is_public):
                self._check_access(request, query)
            if resource:
                return response_of(HTTPStatus.OK, resource.body, resource.content_type, **PAGE_HEADERS)
            if path == "/" and not wants_socket and isinstance(self._settings.page, NoPage):
                return text_response(HTTPStatus.NOT_FOUND, f"This server has no page: {self._settings.page.reason}.\n")
            if path == "/metrics":
                return text_response(HTTPStatus.OK, self._metrics.to_text())
            if path not in (STREAM_PATH, "/"):
                return text_response(HTTPStatus.NOT_FOUND, f"the routes are /, {STREAM_PATH}, /health and /metrics\n")
            resumed_ids = parse_qs(query).get("resume")
            self._admit(resumed_ids[0] if resumed_ids else None)
        except ProtocolError as error:
            return self._refusal(error)
        return None

    def _check_access(self, request: Request, query: str) -> None:
        origins = list(self._settings.origins)
        if self._page:
            origins += own_origins(request.headers.get_all("Host"), "https" if self._settings.tls_cert else "http")
        if not is_allowed_origin(request.headers.get_all("Origin"), origins):
            raise ProtocolError("origin", "this origin is not listed; start the server with --origin")
        # A browser sends no origin with a page's own GET requests, but always does with a WebSocket.
        is_open_get = not self._settings.token and not wants_websocket(request)
        if is_open_get and not is_allowed_host(request.headers.get_all("Host"), self._settings.origins):
            raise ProtocolError("origin", "this host name is not listed; use an IP address, or add --origin")
        if not is_authorised(self._settings.token, request.headers.get_all("Authorization"), query):
            raise ProtocolError(
                "token", "wrong or no token; set DSR_TOKEN or --token-file, or in a browser add ?token="
            )

    def _refusal(self, error: ProtocolError) -> Response:
        self._metrics.count_refusal(error.code)
        response = text_response(_STATUS_OF_CODE.get(error.code, HTTPStatus.SERVICE_UNAVAILABLE), f"{error}\n")
        if error.code == "token":
            response.headers["WWW-Authenticate"] = "Bearer"
        return response
