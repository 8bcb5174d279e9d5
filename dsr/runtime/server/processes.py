"""Workers as processes of their own, and the supervisor that replaces one that dies."""

import asyncio
import gc
import multiprocessing
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Mapping, MutableSequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import cast

import uvloop

from dsr.console import log, run_command
from dsr.data.text import read_text
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.server.metrics import COLUMNS, Metrics
from dsr.runtime.server.worker import Worker, report_failed_reload
from dsr.runtime.settings import ServeSettings
from dsr.threads import usable_cores

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_OBJECTS_PER_COLLECTION = 20_000  # with Python's default, the same open connections are walked again and again
_THREAD_SWITCH_SECONDS = 0.0002  # each event waits this long for a thread that compiles a grammar
_RETRY_SECONDS = 5


def run_worker(
    base: Server,
    options: Mapping[str, object],
    settings: ServeSettings,
    counters: Metrics,
    sockets: tuple[socket.socket, socket.socket],
    on_ready: Callable[[], None],
    supervisor: Connection | None = None,
) -> None:
    """Give this process to a worker, until SIGTERM or SIGINT.

    Args:
        base: The server before `options` are applied. SIGHUP applies them anew, which reads their files again.
        sockets: The listening TCP socket, and the UDP socket.
        supervisor: Sends new options, in place of SIGHUP. The worker ends when this closes.
    """
    worker = Worker(base.with_decoding(**options), settings, counters)

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        for number in _STOP_SIGNALS:
            loop.add_signal_handler(number, worker.drain)
        if supervisor:
            loop.add_reader(supervisor.fileno(), hear, supervisor)
        else:
            loop.add_signal_handler(signal.SIGHUP, worker.reload, partial(base.with_decoding, **options))
        await worker.serve(*sockets, on_ready)

    def hear(pipe: Connection) -> None:
        try:
            worker.reload(partial(base.with_decoding, **pipe.recv()))
        except (EOFError, OSError):
            asyncio.get_running_loop().remove_reader(pipe.fileno())
            worker.drain()

    gc.freeze()  # or each full collection would walk the model, and stall every stream
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    uvloop.run(serve())


def _self_contained(server: Server, options: Mapping[str, object]) -> dict[str, object]:
    """Check the options, and put the grammar's text in place of its file, which may change, unless it needs it."""
    grammar = options.get("grammar")
    if isinstance(grammar, Path):
        with suppress(DsrError):  # only a file can import others, and an error should name it
            with_text = {**options, "grammar": read_text(grammar)}
            server.with_decoding(**with_text)
            return with_text
        server.with_decoding(**options)
    return dict(options)


@dataclass
class _Assignment:
    """All that a worker's process is started with."""

    number: int
    server_class: type[Server]
    stored: dict[str, object]
    """The server as it is stored, since its files may change."""
    options: Mapping[str, object]
    settings: ServeSettings
    metrics_table: MutableSequence[float]
    tcp: socket.socket
    udp: socket.socket


class Supervisor:
    """Runs a worker's process for each UDP socket, replaces one that dies, and passes on SIGHUP's new grammar."""

    def __init__(
        self,
        base: Server,
        options: Mapping[str, object],
        settings: ServeSettings,
        tcp: socket.socket,
        udp: list[socket.socket],
    ) -> None:
        self._context = multiprocessing.get_context("spawn")
        table = cast(MutableSequence[float], self._context.RawArray("d", COLUMNS * settings.workers))
        self._read_options = partial(_self_contained, base, options)
        common = (type(base), dict(base.to_tree()), self._read_options(), settings, table, tcp)
        self._assignments = [_Assignment(number, *common, udp[number]) for number in range(settings.workers)]
        self._tcp = tcp
        self._processes: dict[int, BaseProcess] = {}
        self._pipes: dict[int, Connection] = {}
        self._stopping = False

    def run(self, on_ready: Callable[[], None]) -> None:
        """Supervise until SIGTERM or SIGINT has come and all workers have ended."""
        hangups, on_hangup = self._context.Pipe(duplex=False)
        signal.signal(signal.SIGHUP, lambda *_: on_hangup.send(None))
        for signal_number in _STOP_SIGNALS:
            signal.signal(signal_number, self._stop)
        # A Whisper server takes this many threads, and each worker would else take all cores.
        os.environ.setdefault("OMP_NUM_THREADS", str(max(1, usable_cores() // len(self._assignments))))
        for assignment in self._assignments:  # one by one, so that only the first compiles the search
            if not self._start(assignment) and not self._stopping:
                raise DsrError(f"worker {assignment.number} did not start, for the reason above")
        on_ready()
        while self._processes:
            events = wait([hangups, *(process.sentinel for process in self._processes.values())])
            if hangups in events:
                hangups.recv()
                self._reload()
            for number, process in list(self._processes.items()):
                if process.sentinel in events:
                    self._replace(number)

    def _reload(self) -> None:
        try:
            options = self._read_options()
        except (DsrError, OSError) as error:
            report_failed_reload(error)
            return
        for assignment in self._assignments:
            assignment.options = options
        for pipe in self._pipes.values():
            with suppress(OSError):  # it has died, and the next starts with the new options
                pipe.send(options)

    def _replace(self, number: int) -> None:
        self._processes.pop(number).join()
        if self._stopping:
            return
        log.warning("Worker %d ended, with its streams. Another takes its place.", number)
        if not self._start(self._assignments[number]) and not self._stopping:
            time.sleep(_RETRY_SECONDS)  # the others serve meanwhile

    def _start(self, assignment: _Assignment) -> bool:
        """Start a worker, and return whether it got ready."""
        if self._stopping:
            return False
        pipe, workers_end = self._context.Pipe()
        process = self._context.Process(target=_work, args=(assignment, workers_end), daemon=True)
        with workers_end:
            try:
                process.start()
            except OSError:
                if self._stopping:  # the listening socket has just been closed
                    return False
                raise
        self._processes[assignment.number] = process
        self._pipes[assignment.number] = pipe
        if self._stopping:
            process.terminate()
        try:
            return pipe.recv()
        except EOFError:
            return False

    def _stop(self, *_: object) -> None:
        self._stopping = True
        self._tcp.close()
        for process in self._processes.values():
            process.terminate()


def _work(assignment: _Assignment, supervisor: Connection) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a terminal sends it to the whole group

    def work() -> None:
        base = assignment.server_class.from_tree(assignment.stored, "builtin", "auto")
        counters = Metrics(assignment.metrics_table, assignment.number)
        sockets = (assignment.tcp, assignment.udp)
        on_ready = partial(supervisor.send, True)
        run_worker(base, assignment.options, assignment.settings, counters, sockets, on_ready, supervisor)

    run_command(work)
