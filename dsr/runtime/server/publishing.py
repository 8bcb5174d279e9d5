"""`dsr serve --publish`: final results go to an automation too, from a thread, so that no stream waits for it."""

import json
import secrets
from datetime import datetime, timezone
from queue import Full, Queue
from threading import Thread

from dsr.console import log
from dsr.runtime.server import metrics
from dsr.runtime.settings import ResultSink
from dsr.scoring.formats import transcript_fields
from dsr.scoring.transcript import Transcript

_MAX_WAITING = 10_000
_CLOSE_SECONDS = 5


class Outbox:
    """Holds a worker's results until the sink has taken them. It opens the sink, and `close` closes it."""

    def __init__(self, sink: ResultSink, counters: metrics.Metrics) -> None:
        self._sink = sink
        self._counters = counters
        self._lines: Queue[str | None] = Queue(_MAX_WAITING)
        self._queued = 0
        self._published = 0
        self._is_overflowing = False
        sink.__enter__()
        self._thread = Thread(target=self._publish_all, name="dsr-publisher", daemon=True)
        self._thread.start()

    def put(self, transcript: Transcript, sender: str, own_grammar: bool) -> None:
        """Queue a result. `own_grammar` says that its connection chose the grammar or the threshold."""
        now = datetime.now(timezone.utc).isoformat(timespec="seconds")
        fields = {"id": secrets.token_hex(8), **transcript_fields(transcript), "sender": sender, "time": now}
        try:
            self._lines.put_nowait(json.dumps(fields | {"own_grammar": True} if own_grammar else fields))
        except Full:
            self._counters.add(metrics.UNPUBLISHED)
            if not self._is_overflowing:
                log.warning("--publish: %d results wait for the broker, so further ones are dropped.", _MAX_WAITING)
            self._is_overflowing = True
        else:
            self._queued += 1
            self._is_overflowing = False

    def close(self) -> None:
        """Give the waiting results a few seconds to go."""
        if not self._lines.full():
            self._lines.put(None)
        self._thread.join(_CLOSE_SECONDS)
        if self._queued > self._published:
            log.warning("--publish: %d results never reached the broker.", self._queued - self._published)

    def _publish_all(self) -> None:
        while line := self._lines.get():
            self._sink.publish(line)
            self._published += 1
        self._sink.__exit__()
