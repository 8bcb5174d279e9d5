"""Real servers on loopback, and clients that speak their protocol by hand."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from websockets.sync.client import connect

PATIENCE = 60  # seconds after which a test gives up waiting


def without(*packages):
    """The `dsr` command, in a Python that cannot import these."""
    code = f"import sys; sys.modules.update(dict.fromkeys({packages!r})); from dsr.cli.main import main; main()"
    return [sys.executable, "-c", code]


THIN_CLIENT = without("torch", "torchaudio", "numba", "scipy", "pydantic", "hydra", "onnx", "kaldifst")
THIN_SERVER = without("torch", "torchaudio", "onnxruntime", "hydra", "kaldifst", "soundfile")


@contextmanager
def serving(model, *options, command=THIN_SERVER, token=""):
    """`dsr serve` as a process, with its `url`."""
    arguments = [*command, "serve", model, "--port", "0", *map(str, options)]
    environment = os.environ | {"DSR_TOKEN": token}
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment
    ) as server:
        try:
            server.url = server.stdout.readline().strip()
            assert server.url, server.stderr.read()
            yield server
        finally:
            server.terminate()
        assert "Traceback" not in server.communicate(timeout=PATIENCE)[1]


def serving_object(server, port=0, token=None, **limits):
    """A server object on a thread of this process. The context gives its URL."""
    from dsr.runtime.serve import in_background
    from dsr.runtime.settings import Limits, ServeSettings

    return in_background(server, ServeSettings(port=port, token=token, limits=Limits(**limits)))


def worker_pids(server):
    """Of a `dsr serve` with several workers."""
    children = Path(f"/proc/{server.pid}/task/{server.pid}/children")
    if not children.exists():
        pytest.skip("the system does not list a process's children")
    pids = children.read_text().split()
    return [int(pid) for pid in pids if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def get(url, path, **headers):
    with closing(HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def metric(url, name):
    lines = get(url, "/metrics")[1].splitlines()
    values = dict(line.split() for line in lines if not line.startswith("#"))
    return float(values[name])


@contextmanager
def started(url, client, **fields):
    """A WebSocket whose `start` is sent, and the answer."""
    with connect(url, proxy=None) as websocket:
        websocket.send(json.dumps({"type": "start", "version": 1, **vars(client.contract), **fields}))
        yield websocket, json.loads(websocket.recv(PATIENCE))


def outcome(websocket):
    """The final words, and the `done` or `error` that ends them."""
    words = []
    while True:
        message = json.loads(websocket.recv(PATIENCE))
        if message["type"] in ("done", "error"):
            return " ".join(words), message
        if message["type"] == "final":
            words += message["text"].split()


def finish(websocket, packets, frames=None):
    for packet in packets:
        websocket.send(packet.to_message())
    websocket.send(json.dumps({"type": "end", "frames": frames or sum(packet.frames for packet in packets)}))
    return outcome(websocket)
