"""What a gateway counts, and its `/health` and `/metrics`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus

from dsr.runtime.server.metrics import metric_text
from dsr.runtime.web import Request, Response

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass
class Counts:
    """Since the gateway started."""

    frames: int = 0
    refused_frames: int = 0
    repeated_frames: int = 0
    dropped_frames: int = 0
    receipts: int = 0
    accepted: int = 0
    rejected: int = 0
    incomplete: int = 0
    failed: int = 0

    @property
    def messages(self) -> int:
        """Those that had a result."""
        return self.accepted + self.rejected + self.incomplete


@dataclass(frozen=True)
class Status:
    counts: Counts
    is_listening: bool
    unread_frames: int
    waiting_messages: int
    frames_aside: Mapping[str, int]
    """By cause."""

    def to_text(self) -> str:
        """Format the status for Prometheus."""
        counts = self.counts
        outcomes = {name: getattr(counts, name) for name in ("accepted", "rejected", "incomplete", "failed")}
        return "".join(
            [
                _metric("listening", "Whether the link is up.", int(self.is_listening)),
                _metric("messages_total", "Messages, by what became of them.", outcomes, "outcome"),
                _metric("waiting_messages", "Messages that wait for frames.", self.waiting_messages),
                _metric("frames_total", "New frames that were read from the spool.", counts.frames),
                _metric("unread_frames", "New frames that wait for the recogniser or an output.", self.unread_frames),
                _metric("refused_frames_total", "Frames that could not be read.", counts.refused_frames),
                _metric("repeated_frames_total", "Frames that came again, or were spare.", counts.repeated_frames),
                _metric("frames_aside", "Frames that wait in the spool for another try.", self.frames_aside, "cause"),
                _metric("dropped_frames_total", "Frames beyond the bound on those set aside.", counts.dropped_frames),
                _metric("receipts_total", "Receipts that were sent.", counts.receipts),
            ]
        )


def respond(status: Callable[[], Status], request: Request) -> Response:
    """Answer a request for `/health` or `/metrics`."""
    if request.path == "/metrics":
        return Response(HTTPStatus.OK, status().to_text().encode(), _TEXT_FORMAT)
    if request.path != "/health":
        return Response.text(HTTPStatus.NOT_FOUND)
    if status().is_listening:
        return Response.text(HTTPStatus.OK, "ok")
    return Response.text(HTTPStatus.SERVICE_UNAVAILABLE, "the link is down")


def _metric(name: str, meaning: str, value: int | Mapping[str, int], label: str = "") -> str:
    return metric_text(f"dsr_gateway_{name}", meaning, value, label)
