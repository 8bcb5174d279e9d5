"""The gateway. One thread moves frames from the link to the spool, so that a slow recogniser never delays an
acknowledgement. The other reads the spool, reassembles, recognises, and hands the results to the outputs.
"""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Semaphore, Thread

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.base import Link, cause_of, opened
from dsr.messages.cipher import CIPHER_BYTES, Cipher
from dsr.messages.frame import MAX_FRAME_BYTES
from dsr.messages.message import Arrival, Message
from dsr.messages.outputs import Output, backoff
from dsr.messages.reassembly import DEFAULT_TIMEOUT, Reassembler, RepeatedFrameError
from dsr.messages.results import transcribe
from dsr.messages.spool import Spool
from dsr.recognizer.base import Server

_MAX_BACKLOG = 100_000  # frames; beyond this the link has to wait, so that the disk does not fill
_MAX_NAME_LENGTH = 256
_STEADY_SECONDS = 10  # a connection that lasts this long starts the backoff anew


@dataclass
class Counts:
    messages: int = 0
    refused_frames: int = 0
    repeated_frames: int = 0


class Gateway:
    def __init__(
        self,
        server: Server,
        link: Link,
        outputs: Sequence[Output],
        spool: Path | None = None,
        cipher: Cipher | None = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        """With no `spool`, frames wait in a temporary file, and a kill loses them."""
        self.counts = Counts()
        self._server = server
        self._link = link
        self._outputs = outputs
        self._reassembler = Reassembler(server.contract, server.payload, cipher, timeout)
        self._spool = Spool(spool, owner=f"{server.contract} {cipher.encrypt(b'spool').hex() if cipher else ''}")
        self._listening: Future[None] = Future()
        self._room = Semaphore(_MAX_BACKLOG)
        self._news = Event()
        self._stopped = Event()

    def run(self) -> Counts:
        """Until the link's input ends, or `stop` is called."""
        with closing(self._spool), opened(self._link, listening=True):
            Thread(target=self._listen, daemon=True).start()
            try:
                self._server.warm_up()
                log.info("Listening on %s", self._link.address)
                self._work()
            finally:
                self.stop()
        return self.counts

    def stop(self) -> None:
        """Unfinished messages stay in the spool."""
        self._stopped.set()
        self._news.set()

    def _listen(self) -> None:
        try:
            self._listen_and_reconnect()
            self._listening.set_result(None)
        except Exception as error:
            self._listening.set_exception(error)
        self._news.set()

    def _listen_and_reconnect(self) -> None:
        waits = backoff()
        connected = True
        while True:
            start = time.monotonic()
            try:
                if not connected:
                    self._link.open(listening=True)
                    log.info("Listening on %s again", self._link.address)
                return self._link.listen(self._accept)
            except OSError as error:
                cause = cause_of(error)
            if self._stopped.is_set():
                return None
            connected = False
            with suppress(OSError):
                self._link.close()
            if time.monotonic() - start > _STEADY_SECONDS:
                waits = backoff()
            seconds = next(waits)
            log.warning("%s: %s; trying again in %g s.", self._link.address, cause, seconds)
            if self._stopped.wait(seconds):
                return None

    def _accept(self, sender: str, data: bytes) -> None:
        if len(sender) > _MAX_NAME_LENGTH:
            log.warning("Refused a frame: its sender's name is over %d characters; shorten it.", _MAX_NAME_LENGTH)
            return
        self._room.acquire()
        self._spool.add(sender, data[: MAX_FRAME_BYTES + CIPHER_BYTES + 1], time.time())  # a longer one is refused too
        self._news.set()

    def _work(self) -> None:
        for sender, number, digests in self._spool.delivered():
            self._reassembler.remember(sender, number, digests)
        start = time.time()
        row = 0
        while not self._stopped.is_set():
            self._news.clear()
            ended = self._listening.done()
            now = time.time()
            arrival = self._spool.next_after(row)
            if arrival:
                row = arrival.row
                self._room.release()
                # Neither a backlog nor the time that the gateway was down counts towards a timeout.
                self._take(arrival, max(arrival.time, start))
            elif ended:
                self._listening.result()
                return self._deliver(self._reassembler.expire(math.inf))
            else:
                self._deliver(self._reassembler.expire(now))
                deadline = self._reassembler.deadline
                self._news.wait(None if deadline is None else deadline - time.time())
        return None

    def _take(self, arrival: Arrival, now: float) -> None:
        self._deliver(self._reassembler.expire(now))
        try:
            over = self._reassembler.put(arrival, now)
        except RepeatedFrameError:
            self.counts.repeated_frames += 1
            self._spool.drop(arrival)
        except DsrError as error:
            log.warning("Refused a frame%s: %s.", _from(arrival.sender), error)
            self.counts.refused_frames += 1
            self._spool.drop(arrival)
        else:
            self._deliver(over)

    def _deliver(self, messages: list[Message]) -> None:
        for message in messages:
            if message.data:
                self._recognise(message)
            else:
                log.warning("Lost a message%s: only parity came, and too little of it.", _from(message.sender))
            digests = message.digests(self._reassembler.tag)
            self._spool.finish(message.arrivals, message.sender, message.number, digests)

    def _recognise(self, message: Message) -> None:
        try:
            result = transcribe(self._server, message)
        except DsrError as error:  # to stop would not help: it would come from the spool again at every start
            log.warning("Refused a message%s: %s.", _from(message.sender), error)
            self.counts.refused_frames += len(message.arrivals)
            return
        for output in self._outputs:
            output(result)
        self.counts.messages += 1


def _from(sender: str) -> str:
    return f" from {sender!r}" if sender else ""
