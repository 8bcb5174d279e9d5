"""Iridium messages as Ground Control's web services post them: RockBLOCK's form or JSON, or Cloudloop's LingoMO."""

import base64
import json
import re
from concurrent.futures import Future, wait
from dataclasses import replace
from datetime import datetime, timezone
from http import HTTPStatus
from threading import Lock, Thread
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.address import Address
from dsr.links.base import Accept, FrameLink
from dsr.runtime.access import HttpAccess
from dsr.runtime.web import Request, Response, WebServer

DEFAULT_PORT = 8080
_WAIT_SECONDS = 1.25  # for the turn to store, and again for storing: RockBLOCK allows 3 s in all


class _Delivery(NamedTuple):
    imei: str
    frame: bytes
    heard: float | None


class RockblockLink(FrameLink):
    """A gateway's web hook. The answer 200 is the acknowledgement; after any other, the service tries again."""

    max_bytes = 340

    def __init__(self, address: Address, access: HttpAccess) -> None:
        super().__init__(address)
        address.allow()
        self._access = access
        self._server: WebServer | None = None
        self._storing = Lock()

    def open(self, listening: bool) -> None:
        if not listening:
            raise DsrError(f"{self.address}: only a gateway can use it; send to `-`, and give the modem each frame")
        host, port = self.address.endpoint(DEFAULT_PORT)
        self._server = WebServer(host, port, self._access, self._respond, option="rockblock at")
        self.address = replace(self.address, host=host, port=self._server.port)
        if self._access.is_plain_beyond_loopback(host):
            log.warning("Without --tls-cert or a proxy that ends TLS, the token and the frames travel in the clear.")

    def close(self) -> None:
        if self._server:
            self._server.close()

    def send(self, frame: bytes) -> None:
        raise NotImplementedError

    def listen(self, accept: Accept) -> None:
        assert self._server
        self._accept = accept
        self._server.serve()

    def _respond(self, request: Request) -> Response:
        if request.method == "GET":
            is_probe = request.path == "/health"
            return Response.text(HTTPStatus.OK, "ok") if is_probe else Response.text(HTTPStatus.METHOD_NOT_ALLOWED)
        route = self.address.path.strip("/")
        if route and request.path.strip("/") != route:
            return Response.text(HTTPStatus.NOT_FOUND)
        delivery = _parse_delivery(request.body)
        if not delivery:
            return Response.text(HTTPStatus.BAD_REQUEST, "expected imei and hex data, or a LingoMO message")
        if delivery.frame and not self._store(delivery):  # a modem that only checks its mailbox posts nothing
            return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "the message could not be stored; send it again")
        return Response.text(HTTPStatus.OK, "ok")

    def _store(self, delivery: _Delivery) -> bool:
        """Hand a frame to the gateway, which blocks while its spool is full. Returns whether it took it in time."""
        stored: Future[bool] = Future()

        def store() -> None:
            try:
                self._accept(*delivery)
                stored.set_result(True)
            except DsrError as error:
                log.warning("%s", error)
                stored.set_result(False)
            finally:
                self._storing.release()

        if not self._storing.acquire(timeout=_WAIT_SECONDS):
            return False
        Thread(target=store, daemon=True).start()
        return bool(wait([stored], _WAIT_SECONDS).done) and stored.result()


def _parse_delivery(body: bytes) -> _Delivery | None:
    """Read a post of either service. Returns None for any other."""
    try:
        text = body.decode("utf-8-sig").strip()
        fields: Any = json.loads(text) if text.startswith("{") else dict(parse_qsl(text, keep_blank_values=True))
        if "identity" in fields:
            imei = (fields.get("sbd") or fields["identity"]["hardware"])["imei"]
            frame = base64.b64decode(fields.get("message", ""), validate=True)
        else:
            imei, frame = fields["imei"], bytes.fromhex(fields["data"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return _Delivery(str(imei), frame, _first_heard(fields)) if re.fullmatch(r"[0-9]{1,20}", str(imei)) else None


def _first_heard(fields: dict[str, Any]) -> float | None:
    """Read the time of the satellite session. RockBLOCK writes the year with two digits, and Cloudloop with four."""
    try:
        if "receivedAt" in fields:
            units = ("year", "month", "day", "hour", "minute", "second")
            parts = [fields["receivedAt"].get(unit, 0) for unit in units]
        else:
            parts = [int(number) for number in re.findall("[0-9]+", fields["transmit_time"])]
        year, month, day, hour, minute, second = parts[:6]
        return datetime(2000 + year % 100, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        return None
