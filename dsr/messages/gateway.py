"""The gateway: reads the spool, reassembles, recognises, and hands the results to the outputs."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from dsr.console import log
from dsr.errors import DsrError
from dsr.links.base import FrameLink, cause_of, opened
from dsr.messages.cipher import Cipher
from dsr.messages.frame import Receipt, model_tag, write_receipt
from dsr.messages.listener import Listener
from dsr.messages.message import FrameReader, Message, Origin, Piece
from dsr.messages.metrics import Counts, Status
from dsr.messages.outputs import Output
from dsr.messages.reassembly import DEFAULT_TIMEOUT, NoRoomError, Reassembler, RepeatedFrameError
from dsr.messages.results import Model, Result, transcribe
from dsr.messages.spool import MAX_SET_ASIDE, Aside, Spool, Stored

_LONGEST_WAIT_SECONDS = 0.25  # so that a signal is noticed
_LONGEST_POSTPONEMENT_SECONDS = 3600
_TRIM_EVERY = 1000
_MAX_RECEIPTS = 64  # for one message, so that its replays cannot keep the radio busy
_ANSWERED_MESSAGES = 4096


class Gateway:
    """Turns the frames of one link into results.

    Args:
        models: As `ready` returns them.
        link: It is not open yet.
        outputs: Each is given every result.
        spool: Its frames from earlier runs come first.
        cipher: With one, only frames with its key count.
        timeout: The seconds that a message waits for its next frame.
    """

    def __init__(
        self,
        models: Sequence[Model],
        link: FrameLink,
        outputs: Sequence[Output],
        spool: Spool,
        cipher: Cipher | None = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self.counts = Counts()
        self._models = _by_tag(models)
        self._link = link
        self._outputs = outputs
        self._spool = spool
        self._listener = Listener(link, spool)
        self._reader = FrameReader({tag: model.server.payload for tag, model in self._models.items()}, cipher)
        self._reassembler = Reassembler(self._reader, spool.recall, timeout)
        self._load_models: Callable[[], Sequence[Model]] | None = None
        self._start = time.time()
        if waiting := sum(spool.count_aside().values()):
            log.info("Frames that were set aside, and are tried again: %d.", waiting)
        self._last_old_row, attempts = spool.reopen()
        # When to try which frames again. A message that may have killed the gateway waits longer each time.
        self._retries: list[tuple[float, Aside, int | None]] = [
            (self._start + min(4 ** (count - 2), _LONGEST_POSTPONEMENT_SECONDS), Aside.FATAL, count)
            for count in attempts
        ]
        self._is_short_of_room = False
        self._set_aside: Counter[Aside] = Counter()
        self._receipts: dict[Origin, int] = {}

    def run(self) -> Counts:
        """Work until the link's input ends, or `stop` is called."""
        with opened(self._link, listening=True):
            self._listener.start()
            log.info("Listening on %s", self._link.address)
            try:
                self._work()
            finally:
                self.stop()
        return self.counts

    def stop(self) -> None:
        """End `run`. Unfinished messages stay in the spool."""
        self._listener.stopped.set()
        self._listener.news.set()

    def reload(self, load_models: Callable[[], Sequence[Model]]) -> None:
        """Load the models anew before the next frame, and try failed messages again. It suits a signal's handler."""
        self._load_models = load_models

    def status(self) -> Status:
        """Return how the gateway stands. Any thread may call this."""
        aside = {cause.value: count for cause, count in self._spool.count_aside().items()}
        unread = max(0, self._listener.frames - self.counts.frames)
        return Status(self.counts, self._listener.is_connected, unread, self._reassembler.waiting, aside)

    def _work(self) -> None:
        listener = self._listener
        row = 0
        while not listener.stopped.is_set():
            listener.news.clear()
            ended = listener.ended.done()
            now = time.time()
            self._reload_if_asked()
            batch = self._spool.after(row)
            for stored in batch:
                if listener.stopped.is_set():
                    return
                row = stored.arrival.row
                if row > self._last_old_row:
                    listener.room.release()
                    self.counts.frames += 1
                # Neither a backlog nor the time that the gateway was down counts towards a timeout.
                self._take(stored, max(stored.arrival.time, self._start))
            if batch or self._retry(float("inf") if ended else now):
                continue
            if not ended:
                self._deliver(self._reassembler.expire(now))
                listener.news.wait(min(self._reassembler.deadline - time.time(), _LONGEST_WAIT_SECONDS))
                continue
            listener.ended.result()
            self._deliver(self._reassembler.flush(now))
            if not self._is_short_of_room:
                return
            self._deliver(self._reassembler.expire(now))

    def _reload_if_asked(self) -> None:
        load_models = self._load_models
        if not load_models:
            return None
        self._load_models = None
        try:
            models = _by_tag(load_models())
            if models.keys() != self._models.keys():
                raise DsrError("a model now speaks another contract; start the gateway again")
        except (DsrError, OSError) as error:
            return log.warning("Kept the models and the grammar as they were: %s.", error)
        self._models = models
        self._retries.insert(0, (0, Aside.FAILED, None))
        return log.info("Loaded the models and the grammar again.")

    def _retry(self, until: float) -> bool:
        """Put frames again that were set aside, if the time has come for any."""
        if self._is_short_of_room and self._reassembler.has_room:
            self._is_short_of_room = False
            cause, attempts = Aside.NO_ROOM, None
        elif self._retries and self._retries[0][0] <= until:
            _, cause, attempts = self._retries.pop(0)
        else:
            return False
        now = time.time()
        row = 0
        while not self._listener.stopped.is_set() and (batch := self._spool.aside_after(row, cause, attempts)):
            for stored in batch:
                row = stored.arrival.row
                self._take(stored, now)
        return True

    def _take(self, stored: Stored, now: float) -> None:
        self._reload_if_asked()
        self._deliver(self._reassembler.expire(now))
        row = stored.arrival.row
        try:
            piece = self._reader.read(stored.data, stored.arrival)
        except DsrError as error:
            if stored.aside is not Aside.UNREADABLE:
                log.warning("Refused a frame%s, and set it aside: %s.", _from(stored.arrival.sender), error)
                self.counts.refused_frames += 1
                self._put_aside([row], Aside.UNREADABLE)
            return None
        if not piece:
            return self._spool.drop(row)
        piece.reported = stored.reported
        due = []
        try:
            due = self._reassembler.put(piece, now, may_begin=not self._is_short_of_room)
            if stored.aside:
                self._spool.set_aside([row], None)
        except RepeatedFrameError:
            self.counts.repeated_frames += 1
            self._spool.drop(row)
        except NoRoomError:
            if not self._is_short_of_room and stored.aside is not Aside.NO_ROOM:
                log.warning("%d messages fill the memory, so new ones wait in the spool.", self._reassembler.waiting)
            self._is_short_of_room = True
            return None if stored.aside is Aside.NO_ROOM else self._put_aside([row], Aside.NO_ROOM)
        if row > self._last_old_row and self._link.has_way_back and (receipt := self._reassembler.receipt(piece, due)):
            self._answer(piece, receipt)
        return self._deliver(due)

    def _answer(self, piece: Piece, receipt: Receipt) -> None:
        origin = piece.origin
        self._receipts[origin] = self._receipts.pop(origin, 0) + 1
        if len(self._receipts) > _ANSWERED_MESSAGES:
            del self._receipts[next(iter(self._receipts))]
        if self._receipts[origin] > _MAX_RECEIPTS:
            return
        data = write_receipt(receipt, piece.tag)
        cipher = self._reader.cipher
        try:
            self._link.check_replies()
            self._link.send_back(origin.sender, cipher.encrypt(data) if cipher else data)
            self.counts.receipts += 1
        except (DsrError, OSError) as error:
            cause = cause_of(error) if isinstance(error, OSError) else error
            log.warning("No receipt went to %r: %s.", origin.sender, cause)

    def _deliver(self, messages: list[Message]) -> None:
        for message in messages:
            if message.has_news and not message.data:
                log.warning("Lost a message%s: only parity came, and too little of it.", _from(message.sender))
            elif message.has_news:
                result = self._recognise(message)
                if not result:
                    continue
                self._output(result)
            self._spool.settle(message)

    def _recognise(self, message: Message) -> Result | None:
        self._spool.count_attempt(message)
        try:
            return transcribe(self._models[message.origin.tag], message)
        except Exception as error:  # whatever it is, the messages behind this one must go on
            cause = error if isinstance(error, DsrError) else repr(error)
            log.warning("Set a message%s aside until the next start or SIGHUP: %s.", _from(message.sender), cause)
        self.counts.failed += 1
        self._reassembler.discard(message)
        self._put_aside([piece.arrival.row for piece in message.pieces], Aside.FAILED)
        return None

    def _output(self, result: Result) -> None:
        try:
            for output in self._outputs:
                output(result)
        except BaseException:
            self._spool.count_attempt(result.message, ended=True)
            raise
        if not result.message.complete:
            self.counts.incomplete += 1
        elif result.transcript.rejected:
            self.counts.rejected += 1
        else:
            self.counts.accepted += 1

    def _put_aside(self, rows: list[int], cause: Aside) -> None:
        self._spool.set_aside(rows, cause)
        if self._set_aside[cause] % _TRIM_EVERY == 0 and (dropped := self._spool.trim(cause)):
            log.warning("Dropped the oldest %d of over %d frames that were set aside.", dropped, MAX_SET_ASIDE)
            self.counts.dropped_frames += dropped
        self._set_aside[cause] += 1


def ready(models: Iterable[Model]) -> list[Model]:
    """Warm up a gateway's models. Raises a `DsrError` if one could recognise nothing, before any frame is taken."""
    models = list(models)
    for model in models:
        model.server.stream()  # it raises if the model has no words
        model.server.warm_up()
    return models


def _by_tag(models: Sequence[Model]) -> dict[int, Model]:
    by_tag: dict[int, Model] = {}
    for model in models:
        other = by_tag.setdefault(model_tag(model.server.contract), model)
        if other is not model:
            raise DsrError(f"{other.name} and {model.name}: their frames cannot be told apart; leave one out")
    return by_tag


def _from(sender: str) -> str:
    return f" from {sender!r}" if sender else ""
