"""Connections' own grammars and thresholds: compiled on a thread, and cached."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.protocol import GrammarReport, ProtocolError, Start
from dsr.runtime.server import metrics
from dsr.runtime.settings import Limits


class _Key(NamedTuple):
    grammar: str | tuple[str, ...] | None
    threshold: float | None


class _Compiled(NamedTuple):
    server: Server
    report: GrammarReport | None


class _Refused(NamedTuple):
    """Kept in place of the exception, whose traceback would hold on to all that was compiled so far."""

    reason: str


@dataclass
class _Entry:
    compiled: asyncio.Future[_Compiled | _Refused]
    users: int = 0


@dataclass
class Lease:
    """The server that decodes one stream. It stays in the cache until it is released."""

    server: Server
    report: GrammarReport | None = None
    threshold: float | None = None
    entry: _Entry | None = None

    def release(self) -> None:
        if self.entry:
            self.entry.users -= 1
            self.entry = None


class GrammarCache:
    """At most `max_grammars` entries, compiled or waiting to be. The least recently asked for makes room."""

    def __init__(self, server: Server, limits: Limits, counters: metrics.Metrics) -> None:
        self._server = server
        self._limits = limits
        self._counters = counters
        self._entries: dict[_Key, _Entry] = {}
        self._thread = ThreadPoolExecutor(1, "dsr-grammar")

    async def lease(self, start: Start) -> Lease:
        if start.grammar is None and start.threshold is None:
            return Lease(self._server)
        if not self._limits.max_grammars:
            raise ProtocolError("grammar", "this server takes no grammar or threshold from a connection; leave it out")
        grammar = tuple(start.grammar) if isinstance(start.grammar, list) else start.grammar
        entry = self._entry_for(_Key(grammar, start.threshold))
        entry.users += 1
        try:
            compiled = await self._wait_for(entry)
        except BaseException:
            entry.users -= 1
            raise
        return Lease(compiled.server, compiled.report, start.threshold, entry)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _entry_for(self, key: _Key) -> _Entry:
        entry = self._entries.pop(key, None)
        if entry is None:
            same_grammar = self._compiled_with(key.grammar) if key.threshold is not None else None
            self._make_room()
            self._counters.add(metrics.GRAMMARS)
            entry = _Entry(asyncio.wrap_future(self._thread.submit(self._try_to_compile, key, same_grammar)))
        self._entries[key] = entry
        return entry

    def _compiled_with(self, grammar: str | tuple[str, ...] | None) -> _Compiled | None:
        for key, entry in self._entries.items():
            if key.grammar == grammar and entry.compiled.done():
                outcome = entry.compiled.result()
                if isinstance(outcome, _Compiled):
                    return outcome
        return None

    def _make_room(self) -> None:
        if len(self._entries) < self._limits.max_grammars:
            return
        for key, entry in self._entries.items():
            if not entry.users and entry.compiled.done():
                del self._entries[key]
                return
        raise ProtocolError("busy", f"the server has its {len(self._entries)} grammars in use; try again later")

    async def _wait_for(self, entry: _Entry) -> _Compiled:
        seconds = self._limits.grammar_seconds
        await asyncio.wait([entry.compiled], timeout=seconds)
        if not entry.compiled.done():
            raise ProtocolError("busy", f"the grammar was not compiled within {seconds:g} s; try again, or shorten it")
        outcome = entry.compiled.result()
        if isinstance(outcome, _Refused):
            raise ProtocolError("grammar", outcome.reason)
        return outcome

    def _try_to_compile(self, key: _Key, same_grammar: _Compiled | None) -> _Compiled | _Refused:
        try:
            return self._compile(key, same_grammar)
        except DsrError as error:
            return _Refused(str(error))
        except ModuleNotFoundError as error:
            return _Refused(f"this grammar needs the package {error.name} on the server; install it there")
        except Exception:
            log.exception("A connection's grammar failed.")
            return _Refused("the server failed on this grammar; see its log")

    def _compile(self, key: _Key, same_grammar: _Compiled | None) -> _Compiled:
        if same_grammar:
            server, report = same_grammar
        elif key.grammar is not None:
            server = self._server.with_grammar(key.grammar)
            report = _report_of(server)
        else:
            server = self._server
            report = None
        server = server.with_decoding(threshold=key.threshold)
        server.warm_up()
        return _Compiled(server, report)


def _report_of(server: Server) -> GrammarReport:
    description = server.describe()
    words = description.facts.get("words")
    return GrammarReport(words if isinstance(words, int) else None, dict(description.made_pronunciations))
