"""What the tests of messages and links share: stored models, made-up utterances, and a gateway in a thread."""

import json
import socket
import time
from contextlib import closing, contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

import numpy as np
import pytest

from dsr.errors import DsrError
from dsr.links.kinds import link_for
from dsr.messages.frame import ParityFrame, model_tag, read_frame, write_frame
from dsr.messages.framing import Framing
from dsr.messages.gateway import Gateway
from dsr.messages.message import Arrival, FrameReader
from dsr.messages.outputs import reply_with_text
from dsr.messages.parity import parity_rows
from dsr.messages.reassembly import Reassembler, RepeatedFrameError
from dsr.messages.results import Model
from dsr.messages.spool import Spool
from dsr.recognizer.defaults import unpack
from dsr.recognizer.model import load_server
from dsr.wire.stream import Stream

FIXTURES = Path(__file__).with_name("fixtures") / "v1"
CODECS = ("runners_up", "top_n", "split_vq")
MODEL = FIXTURES / "runners_up" / "model"
SPEECH = FIXTURES / "runners_up" / "speech.dsr"
WORDS = "SIX NINE NINE ONE"
KEY = "5a" * 32
PATIENCE = 60


@cache
def server_of(codec="runners_up"):
    server = load_server(FIXTURES / codec / "model", "builtin")
    server.warm_up()
    return server


@cache
def symbols_of(codec="runners_up"):
    server = server_of(codec)
    return unpack(server.payload, server.fields, Stream.load(FIXTURES / codec / "speech.dsr").packets)


def made_up_symbols(rng, frames, codec="runners_up"):
    """Real frames in a random order, so that no two utterances are alike."""
    symbols = symbols_of(codec)
    return symbols[rng.integers(len(symbols), size=frames)]


def frames_of(symbols=None, max_bytes=43, number=0, codec="runners_up", **options):
    server = server_of(codec)
    framing = Framing(max_bytes, **options)
    packets = framing.packets(server.payload, symbols_of(codec) if symbols is None else symbols)
    (frames,) = framing.messages(server.contract, [packets], number)
    return frames


def as_version_1(frames, number, parity=0, codec="runners_up"):
    """The same data frames as a sender of version 1 would have written them."""
    tag = model_tag(server_of(codec).contract)
    old = [write_frame(replace(read_frame(data, [tag])[0], message_id=number, version=1), tag) for data in frames]
    rows = enumerate(parity_rows(old, parity))
    return old + [write_frame(ParityFrame(number, len(old), row, body, version=1), tag) for row, body in rows]


def symbols_in(message):
    return np.concatenate([message.payload.unpack(packet.payload, packet.frames) for packet in message.packets])


class Receiver:
    """A reassembler with its spool, which returns the messages that would have a result."""

    def __init__(self, half=None, cipher=None, timeout=120):
        half = half or server_of()
        self.spool = Spool(None)
        self.reader = FrameReader({model_tag(half.contract): half.payload}, cipher)
        self.reassembler = Reassembler(self.reader, self.spool.recall, timeout)
        self.receipts = []
        self._rows = count(1)

    def put(self, data, sender="ann", now=0.0):
        results = self.expire(now)
        piece = self.reader.read(data, Arrival(sender, now, now, next(self._rows)))
        if not piece:
            return results
        due = []
        with suppress(RepeatedFrameError):
            due = self.reassembler.put(piece, now)
        self.receipts.append(self.reassembler.receipt(piece, due))
        return results + self._settled(due)

    def expire(self, now):
        return self._settled(self.reassembler.expire(now))

    def flush(self, now=0.0):
        return self._settled(self.reassembler.flush(now))

    def _settled(self, due):
        results = [copy(message) for message in due if message.has_news and message.data]
        for result in results:
            result.data = dict(result.data)
            result.pieces = [copy(piece) for piece in result.pieces]
        for message in due:
            self.spool.settle(message)
        return results


def received(traffic, half=None, **options):
    """The messages that these senders and frames make. What cannot be read is passed over."""
    receiver = Receiver(half, **options)
    messages = []
    for sender, frame in traffic:
        with suppress(DsrError):
            messages += receiver.put(frame, sender)
    return messages + receiver.flush()


@pytest.fixture(name="gateway")
def gateway_on_lines(dsr, tmp_path, monkeypatch):
    """Runs `dsr gateway MODEL -` on lines, or on bytes."""

    def run(lines, *options, model=MODEL):
        (tmp_path / "lines").write_bytes(lines if isinstance(lines, bytes) else "\n".join(lines).encode())
        with (tmp_path / "lines").open() as stdin, monkeypatch.context() as patch:
            patch.setattr("sys.stdin", stdin)
            return dsr("gateway", model, "-", *options)

    return run


def results(run):
    assert run.status == 0, run.err
    return [json.loads(line) for line in run.out.splitlines()]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return found


class RunningGateway:
    def __init__(self, address, server=None, access=None, reply=False, outputs=(), spool=None, **options):
        self.link = link_for(address, access)
        self.connections = 0
        self._results = SimpleQueue()
        self._listen = self.link.listen
        self.link.listen = self._counted_listen
        replies = [partial(reply_with_text, self.link)] if reply else []
        self._spool = Spool(spool)
        models = [Model("tiny", server or server_of())]
        self.gateway = Gateway(models, self.link, [*outputs, *replies, self._results.put], self._spool, **options)

    def result(self):
        found = self._results.get(timeout=PATIENCE)
        if isinstance(found, Exception):
            raise found
        return found

    @property
    def idle(self):
        return self._results.empty()

    def run(self):
        try:
            with closing(self._spool):
                self.gateway.run()
        except Exception as error:
            self._results.put(error)

    def _counted_listen(self, accept):
        self.connections += 1
        self._listen(accept)


@contextmanager
def running_gateway(address, **options):
    running = RunningGateway(address, **options)
    thread = Thread(target=running.run, daemon=True)
    thread.start()
    try:
        wait_until(lambda: running.connections or not thread.is_alive())
        if not running.connections:
            running.result()
        yield running
    finally:
        running.gateway.stop()
        thread.join(PATIENCE)
    assert not thread.is_alive()
