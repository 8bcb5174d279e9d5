"""Workers as processes of their own, and the supervisor that replaces one that dies."""

import asyncio
import gc
import multiprocessing
import signal
import socket
import sys
import time
from collections.abc import Callable, Mapping, MutableSequence
from dataclasses import dataclass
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
from dsr.runtime.server.worker import Worker
from dsr.runtime.settings import ServeSettings

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_OBJECTS_PER_COLLECTION = 20_000  # with Python's default, the same open connections are walked again and again
_THREAD_SWITCH_SECONDS = 0.0002  # each event waits this long for a thread that compiles a grammar
_RETRY_SECONDS = 5


def run_worker(
    worker: Worker, tcp: socket.socket, udp: socket.socket, on_ready: Callable[[], None], parent: int | None = None
) -> None:
    """Give this process to a worker, until a signal comes or the file descriptor `parent` says that it is an orphan."""

    async def serve() -> None:
        loop = asyncio.get_running_loop()
        for number in _STOP_SIGNALS:
            loop.add_signal_handler(number, worker.drain)
        if parent is not None:
            loop.add_reader(parent, on_orphaned, parent)
        await worker.serve(tcp, udp, on_ready)

    def on_orphaned(descriptor: int) -> None:
        asyncio.get_running_loop().remove_reader(descriptor)
        worker.drain()

    gc.freeze()  # or each full collection would walk the model, and stall every stream
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    uvloop.run(serve())


class ServerSnapshot:
    """A server and its options, in a form that crosses to another process and no longer depends on their files."""

    def __init__(self, server: Server, options: Mapping[str, object]) -> None:
        self._server_class = type(server)
        self._content = dict(server.to_tree())
        self._options = dict(options)
        grammar = options.get("grammar")
        if isinstance(grammar, Path):
            server.with_grammar(grammar)  # so that an error names the file
            self._options["grammar"] = read_text(grammar)

    def restore(self) -> Server:
        return self._server_class.from_tree(self._content, "builtin", "auto").with_decoding(**self._options)


@dataclass
class _Assignment:
    """All that a worker's process is started with."""

    number: int
    snapshot: ServerSnapshot
    settings: ServeSettings
    metrics_table: MutableSequence[float]
    tcp: socket.socket
    udp: socket.socket


class Supervisor:
    def __init__(
        self, snapshot: ServerSnapshot, settings: ServeSettings, tcp: socket.socket, udp: list[socket.socket]
    ) -> None:
        self._context = multiprocessing.get_context("spawn")
        table = cast(MutableSequence[float], self._context.RawArray("d", COLUMNS * settings.workers))
        self._assignments = [
            _Assignment(number, snapshot, settings, table, tcp, udp[number]) for number in range(settings.workers)
        ]
        self._tcp = tcp
        self._processes: dict[int, BaseProcess] = {}
        self._stopping = False

    def run(self, on_ready: Callable[[], None]) -> None:
        """Until a signal comes and all workers have ended."""
        for signal_number in _STOP_SIGNALS:
            signal.signal(signal_number, self._stop)
        for assignment in self._assignments:  # one by one, so that only the first compiles the search
            if not self._start(assignment) and not self._stopping:
                raise DsrError(f"worker {assignment.number} did not start, for the reason above")
        on_ready()
        while self._processes:
            ended = wait([process.sentinel for process in self._processes.values()])
            for number, process in list(self._processes.items()):
                if process.sentinel in ended:
                    self._replace(number)

    def _replace(self, number: int) -> None:
        self._processes.pop(number).join()
        if self._stopping:
            return
        log.warning("Worker %d ended, with its streams. Another takes its place.", number)
        if not self._start(self._assignments[number]) and not self._stopping:
            time.sleep(_RETRY_SECONDS)  # the others serve meanwhile

    def _start(self, assignment: _Assignment) -> bool:
        """Whether the worker got ready."""
        if self._stopping:
            return False
        ready_reader, ready_writer = self._context.Pipe(duplex=False)
        process = self._context.Process(target=_work, args=(assignment, ready_writer), daemon=True)
        with ready_reader, ready_writer:
            try:
                process.start()
            except OSError:
                if self._stopping:  # the listening socket has just been closed
                    return False
                raise
            self._processes[assignment.number] = process
            if self._stopping:
                process.terminate()
            ready_writer.close()
            try:
                return ready_reader.recv()
            except EOFError:
                return False

    def _stop(self, *_: object) -> None:
        self._stopping = True
        self._tcp.close()
        for process in self._processes.values():
            process.terminate()


def _work(assignment: _Assignment, ready_writer: Connection) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None

    def work() -> None:
        counters = Metrics(assignment.metrics_table, assignment.number)
        worker = Worker(assignment.snapshot.restore(), assignment.settings, counters)
        run_worker(worker, assignment.tcp, assignment.udp, lambda: ready_writer.send(True), parent.sentinel)

    run_command(work)
