"""Moves frames from the link to the spool on a thread of its own, so that no recogniser delays an acknowledgement."""

import time
from concurrent.futures import Future
from contextlib import suppress
from hashlib import sha256
from threading import Event, Semaphore, Thread

from dsr.console import log
from dsr.links.base import FrameLink, backoff, cause_of
from dsr.messages.cipher import CIPHER_BYTES
from dsr.messages.frame import MAX_FRAME_BYTES
from dsr.messages.spool import Spool

_MAX_BACKLOG = 100_000  # frames; beyond this the link has to wait, so that the disk does not fill
_MAX_NAME_LENGTH = 256
_STEADY_SECONDS = 10  # a connection that lasts this long starts the backoff anew


class Listener:
    """Listens until the link's input ends, and opens the link again whenever it is cut."""

    def __init__(self, link: FrameLink, spool: Spool) -> None:
        self.is_connected = False
        self.frames = 0
        self.ended: Future[None] = Future()
        self.news = Event()
        """Is set after each frame, and at the end."""
        self.room = Semaphore(_MAX_BACKLOG)
        """Whoever reads a new frame from the spool releases it."""
        self.stopped = Event()
        self._link = link
        self._spool = spool

    def start(self) -> None:
        """Start to listen on the link, which is open."""
        self.is_connected = True
        Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        try:
            self._listen_and_reconnect()
            self.ended.set_result(None)
        except Exception as error:
            self.ended.set_exception(error)
        self.news.set()

    def _listen_and_reconnect(self) -> None:
        waits = backoff()
        last_cause = None
        while True:
            start = time.monotonic()
            try:
                if not self.is_connected:
                    self._link.open(listening=True)
                    log.info("Listening on %s again", self._link.address)
                    self.is_connected = True
                    last_cause = None
                return self._link.listen(self._accept)
            except OSError as error:
                cause = cause_of(error)
            self.is_connected = False
            if self.stopped.is_set():
                return None
            with suppress(OSError):
                self._link.close()
            if time.monotonic() - start > _STEADY_SECONDS:
                waits = backoff()
            if cause != last_cause:
                log.warning("%s: %s; trying again until it answers.", self._link.address, cause)
            last_cause = cause
            if self.stopped.wait(next(waits)):
                return None

    def _accept(self, sender: str, data: bytes, heard: float | None = None) -> None:
        if len(sender) > _MAX_NAME_LENGTH:
            sender = f"{sender[: _MAX_NAME_LENGTH - 17]}…{sha256(sender.encode()).hexdigest()[:16]}"
        self.room.acquire()
        now = time.time()
        data = data[: MAX_FRAME_BYTES + CIPHER_BYTES + 1]  # a longer one is refused all the same
        self._spool.add(sender, data, now, heard if heard and 0 < heard < now else now)
        self.frames += 1
        self.news.set()
