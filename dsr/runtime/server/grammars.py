"""Connections' own grammars and thresholds: compiled on a thread, and cached."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from dsr.console import log
from dsr.errors import DsrError
from dsr.recognizer.base import Server
from dsr.runtime.protocol import GrammarReport, ProtocolError, Start
from dsr.runtime.server import metrics
from dsr.runtime.settings import Limits
from dsr.wire.stream import Contract

_MAX_WARNINGS = 20


class _Key(NamedTuple):
    contract: Contract
    grammar: str | tuple[str, ...] | None
    threshold: float | None


class _Compiled(NamedTuple):
    server: Server
    report: GrammarReport | None
    arcs: int


class _Refused(NamedTuple):
    """Kept in place of the exception, whose traceback would hold on to all that was compiled so far."""

    code: str
    reason: str


@dataclass
class _Entry:
    outcome: asyncio.Future[_Compiled | _Refused]
    users: int = 0

    @property
    def compiled(self) -> _Compiled | None:
        outcome = self.outcome.result() if self.outcome.done() else None
        return outcome if isinstance(outcome, _Compiled) else None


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
    """Bounded in its entries, compiled or waiting to be, and in their arcs. The least recently asked for makes room."""

    def __init__(self, server: Server, limits: Limits, counters: metrics.Metrics) -> None:
        self._server = server
        self._limits = limits
        self._counters = counters
        self._entries: dict[_Key, _Entry] = {}
        self._thread = ThreadPoolExecutor(1, "dsr-grammar")
        self._one_at_a_time = asyncio.Lock()

    async def lease(self, start: Start) -> Lease:
        if start.grammar is None and start.threshold is None:
            return Lease(self._server.for_contract(start.contract))
        if not self._limits.max_grammars:
            raise ProtocolError("grammar", "this server takes no grammar or threshold from a connection; leave it out")
        grammar = tuple(start.grammar) if isinstance(start.grammar, list) else start.grammar
        entry = self._entry_for(_Key(start.contract, grammar, start.threshold))
        entry.users += 1
        try:
            compiled = await self._wait_for(entry)
        except BaseException:
            entry.users -= 1
            raise
        return Lease(compiled.server, compiled.report, start.threshold, entry)

    def replace_server(self, server: Server) -> None:
        self._server = server
        self._entries = {}

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _entry_for(self, key: _Key) -> _Entry:
        entry = self._entries.pop(key, None)
        if entry is None:
            max_grammars = self._limits.max_grammars
            if not self._evict_until(lambda: len(self._entries) < max_grammars):
                raise ProtocolError("busy", f"the server has its {max_grammars} grammars in use; try again later")
            entry = _Entry(asyncio.ensure_future(self._compile_in_turn(key)))
        self._entries[key] = entry
        return entry

    def _evict_until(self, has_room: Callable[[], bool]) -> bool:
        for key, entry in list(self._entries.items()):
            if not has_room() and not entry.users and entry.outcome.done():
                del self._entries[key]
        return has_room()

    def _held_arcs(self) -> int:
        return sum(entry.compiled.arcs for entry in self._entries.values() if entry.compiled)

    def _compiled_with(self, contract: Contract, grammar: str | tuple[str, ...] | None) -> _Compiled | None:
        for key, entry in self._entries.items():
            if (key.contract, key.grammar) == (contract, grammar) and entry.compiled:
                return entry.compiled
        return None

    async def _wait_for(self, entry: _Entry) -> _Compiled:
        seconds = self._limits.grammar_seconds
        await asyncio.wait([entry.outcome], timeout=seconds)
        if not entry.outcome.done():
            raise ProtocolError("busy", f"the grammar was not compiled within {seconds:g} s; try again, or shorten it")
        outcome = entry.outcome.result()
        if isinstance(outcome, _Refused):
            raise ProtocolError(outcome.code, outcome.reason)
        return outcome

    async def _compile_in_turn(self, key: _Key) -> _Compiled | _Refused:
        async with self._one_at_a_time:
            same_grammar = self._compiled_with(key.contract, key.grammar) if key.threshold is not None else None
            if not self._evict_until(lambda: self._held_arcs() < self._limits.max_grammar_arcs):
                self._entries.pop(key, None)  # this refusal does not last
                return _Refused("busy", "the grammars in use fill the server's --max-grammar-arcs; try again later")
            self._counters.add(metrics.GRAMMARS)
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._thread, self._try_to_compile, key, same_grammar)

    def _try_to_compile(self, key: _Key, same_grammar: _Compiled | None) -> _Compiled | _Refused:
        try:
            return self._compile(key, same_grammar)
        except DsrError as error:
            return _Refused("grammar", str(error))
        except ModuleNotFoundError as error:
            return _Refused("grammar", f"this grammar needs the package {error.name} on the server; install it there")
        except Exception:
            log.exception("A connection's grammar failed.")
            return _Refused("grammar", "the server failed on this grammar; see its log")

    def _compile(self, key: _Key, same_grammar: _Compiled | None) -> _Compiled:
        server = self._server.for_contract(key.contract)
        if same_grammar:
            server = same_grammar.server
        elif key.grammar is not None:
            server = server.with_grammar(key.grammar)
        server = server.with_decoding(threshold=key.threshold)
        server.warm_up()
        description = server.describe()
        report = None
        if key.grammar is not None:
            warnings = list(description.warnings[:_MAX_WARNINGS]) or None
            words = _count(description.facts.get("words"))
            report = GrammarReport(words, dict(description.made_pronunciations), warnings)
        arcs = sum(_count(description.facts.get(name)) or 0 for name in ("graph_arcs", "tag_arcs"))
        return _Compiled(server, report, arcs)


def _count(fact: object) -> int | None:
    return fact if isinstance(fact, int) else None
