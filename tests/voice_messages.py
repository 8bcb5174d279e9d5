"""What the tests of messages and links share: stored models, made-up utterances, and a gateway in a thread."""

import socket
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
from threading import Thread

import numpy as np

from dsr.links.kinds import link_for
from dsr.messages.framing import Framing
from dsr.messages.gateway import Gateway
from dsr.messages.outputs import reply_with_text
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


def frames_of(symbols=None, max_bytes=40, number=0, codec="runners_up", **options):
    server = server_of(codec)
    framing = Framing(max_bytes, **options)
    packets = framing.packets(server.payload, symbols_of(codec) if symbols is None else symbols)
    (frames,) = framing.messages(server.contract, packets, number)
    return frames


def symbols_in(message, codec="runners_up"):
    frames = [message.data[index] for index in sorted(message.data)]
    return np.concatenate([server_of(codec).payload.unpack(frame.body, frame.speech_frames) for frame in frames])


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
    def __init__(self, address, server=None, access=None, reply=False, outputs=(), **options):
        self.link = link_for(address, access)
        self.connections = 0
        self._results = SimpleQueue()
        self._listen = self.link.listen
        self.link.listen = self._counted_listen
        replies = [partial(reply_with_text, self.link)] if reply else []
        self.gateway = Gateway(server or server_of(), self.link, [*outputs, *replies, self._results.put], **options)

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
