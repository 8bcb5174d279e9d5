"""Where decoders' calls run, and when a worker counts as overloaded."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic, thread_time
from typing import TypeVar

Outcome = TypeVar("Outcome")

_PROBE_SECONDS = 0.05
_MAX_LAG_SECONDS = 0.02
_LEAST_WORK_SECONDS = 0.02  # between two probes, or the lag is a neighbour's doing and shedding cannot help
_SHEDDING_SECONDS = 1.0  # after the last late probe, or the load would swing


class Scheduler:
    """A slow server's calls queue for one thread. Each stream has one call at most in that queue, which bounds it.

    A fast server's calls run on the event loop, whose lag then measures the load.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "dsr-decoder")
        self._calls: set[Future] = set()
        self._overloaded_until = 0.0
        self._was_late = False
        self._schedule_probe()

    @property
    def overloaded(self) -> bool:
        """Whether work that can be done without, as partial results can, should be."""
        return bool(self._calls) or monotonic() < self._overloaded_until

    def submit(self, call: Callable[[], Outcome]) -> "asyncio.Future[Outcome]":
        future = self._thread.submit(call)
        self._calls.add(future)
        future.add_done_callback(self._calls.discard)
        return asyncio.wrap_future(future)

    def close(self) -> None:
        self._probe.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _schedule_probe(self) -> None:
        due = monotonic() + _PROBE_SECONDS
        self._probe = asyncio.get_running_loop().call_later(_PROBE_SECONDS, self._measure_lag, due, thread_time())

    def _measure_lag(self, due: float, earlier_work: float) -> None:
        now = monotonic()
        is_late = now - due > _MAX_LAG_SECONDS and thread_time() - earlier_work > _LEAST_WORK_SECONDS
        if is_late and self._was_late:  # one hiccup is no load
            self._overloaded_until = now + _SHEDDING_SECONDS
        self._was_late = is_late
        self._schedule_probe()
