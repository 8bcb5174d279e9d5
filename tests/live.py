"""The real server as a process on loopback, and clients that speak its protocol by hand."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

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


def get(url, path, **headers):
    connection = HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def metric(url, name):
    return float(dict(line.split() for line in get(url, "/metrics")[1].splitlines() if line[0] != "#")[name])


@contextmanager
def started(url, client, **fields):
    """A socket whose `start` is sent, and the answer."""
    with connect(url, proxy=None) as socket:
        socket.send(json.dumps({"type": "start", "version": 1, **vars(client.contract), **fields}))
        yield socket, json.loads(socket.recv(PATIENCE))


def outcome(socket):
    """The final words, and the `done` or `error` that ends them."""
    words = []
    while (message := json.loads(socket.recv(PATIENCE)))["type"] not in ("done", "error"):
        words += message["text"].split() if message["type"] == "final" else []
    return " ".join(words), message


def finish(socket, packets, frames=None):
    for packet in packets:
        socket.send(packet.to_message())
    socket.send(json.dumps({"type": "end", "frames": frames or sum(packet.frames for packet in packets)}))
    return outcome(socket)
