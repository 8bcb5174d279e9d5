"""The inbox's HTTP routes: its page, the list of messages, and their sound."""

import io
import json
import wave
from http import HTTPStatus
from pathlib import Path
from threading import Lock

import numpy as np

from dsr.errors import DsrError
from dsr.messages.inbox.index import Index, Record
from dsr.recognizer.base import Server
from dsr.recognizer.model import load_server
from dsr.runtime.access import HttpAccess
from dsr.runtime.server.page_routes import PAGE_FOLDER, PAGE_HEADERS, public_resources
from dsr.runtime.web import Request, Response, WebServer
from dsr.wire.stream import Stream

_FOLDER = Path(__file__).with_name("page")
_DEFAULT_LISTED = 50
_MAX_NAMED_FILES = 5
_SAMPLE_RATE = 16_000  # of `synthesise`
_LONGEST_GAP_SECONDS = 2.0  # of silence in playback, however much was lost


def inbox_server(folder: Path, host: str, port: int, access: HttpAccess, model: str | None = None) -> WebServer:
    """Make the server of an archive's page. `model` plays its messages, in place of the one that each names."""
    inbox = _Inbox(Index(folder), model)
    return WebServer(host, port, access, inbox.respond, public=("/health", *inbox.resources))


class _Inbox:
    def __init__(self, index: Index, model: str | None) -> None:
        self.resources = public_resources(PAGE_FOLDER) | public_resources(_FOLDER)
        self._index = index
        self._model = model
        self._servers: dict[str, Server] = {model: load_server(model)} if model else {}
        self._one_synthesis = Lock()

    def respond(self, request: Request) -> Response:
        if request.method != "GET":
            return Response.text(HTTPStatus.METHOD_NOT_ALLOWED)
        if request.path == "/health":
            return Response.text(HTTPStatus.OK, "ok")
        if request.path == "/":
            return _ok((_FOLDER / "inbox.html").read_bytes(), "text/html; charset=utf-8")
        if resource := self.resources.get(request.path):
            return _ok(resource.body, resource.content_type)
        try:
            if request.path == "/messages":
                return _ok(json.dumps(self._listing(request)).encode(), "application/json")
            if request.path == "/audio" and (record := self._index.read(request.query.get("id", ""))):
                return _ok(self._wav(request.query["id"], record), "audio/wav")
        except (DsrError, OSError) as error:
            return Response.text(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
        return Response.text(HTTPStatus.NOT_FOUND)

    def _listing(self, request: Request) -> dict[str, object]:
        """List the newest `limit` messages that match `q`, or only the revision if the page has that already."""
        listing = self._index.search(request.query.get("q", ""))
        if request.query.get("revision") == str(listing.revision):
            return {"revision": listing.revision}
        limit = request.query.get("limit", "")
        newest = listing.ids[: int(limit) if limit.isdecimal() and len(limit) < 10 else _DEFAULT_LISTED]
        records = {message_id: self._index.read(message_id) for message_id in newest}
        return {
            "revision": listing.revision,
            "total": len(listing.ids),
            "messages": [
                record | {"id": message_id, "playable": self._is_playable(message_id)}
                for message_id, record in records.items()
                if record
            ],
            "unreadable": {"count": len(listing.unreadable), "names": listing.unreadable[:_MAX_NAMED_FILES]},
        }

    def _stream(self, message_id: str) -> Stream:
        return Stream.load(self._index.folder / f"{message_id}.dsr")

    def _is_playable(self, message_id: str) -> bool:
        """Tell whether the stream holds a spectrum's latents. Posteriors say which sounds were heard, not how."""
        try:
            return self._stream(message_id).contract.codec.startswith("latent")
        except (DsrError, OSError):
            return False

    def _wav(self, message_id: str, record: Record) -> bytes:
        model = self._model or str(record.get("model", "dictation"))
        with self._one_synthesis:
            if model not in self._servers:
                try:
                    self._servers[model] = load_server(model)
                except DsrError as error:
                    raise DsrError(f"{error}. `dsr inbox --model` names the model to play with") from None
            samples = self._servers[model].synthesise(self._stream(message_id))
        content = io.BytesIO()
        with wave.open(content, "wb") as file:
            file.setparams((1, 2, _SAMPLE_RATE, 0, "NONE", ""))
            file.writeframes((32767 * _with_gaps(samples, record).clip(-1, 1)).astype("<i2").tobytes())
        return content.getvalue()


def _with_gaps(samples: np.ndarray, record: Record) -> np.ndarray:
    """Put silence where frames were lost. The archive leaves them out, which would join words that were apart."""
    lost = 0.0
    places: list[int] = []
    try:
        for gap in record.get("gaps", ()):
            seconds = max(0.0, gap["end"] - gap["start"])
            place = min(max(0, round((gap["start"] - lost) * _SAMPLE_RATE)), len(samples))
            places += [place] * round(min(seconds, _LONGEST_GAP_SECONDS) * _SAMPLE_RATE)
            lost += seconds
    except (KeyError, TypeError):
        raise DsrError("the message's gaps are not as a gateway writes them") from None
    return np.insert(samples, np.array(places, np.intp), 0)


def _ok(body: bytes, content_type: str) -> Response:
    return Response(HTTPStatus.OK, body, content_type, PAGE_HEADERS)
