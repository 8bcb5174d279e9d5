"""The spool: a gateway that is stopped, fails or is killed loses no acknowledged message."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from threading import Event, Thread

import numpy as np
import pytest
from link_peers import Mosquitto, own_environment  # noqa: F401
from voice_messages import KEY, MODEL, PATIENCE, WORDS, frames_of, free_port, running_gateway, server_of, wait_until

from dsr.errors import DsrError
from dsr.links.base import opened
from dsr.links.kinds import link_for
from dsr.messages.cipher import Cipher

LINK = "rockblock://127.0.0.1:0"
KILLS = 15

# Runs the command again whenever it dies. Forking from a warm process makes each start take milliseconds.
SUPERVISOR = """
import os, sys
from dsr.cli.main import main
from dsr.recognizer.model import load_server
load_server(sys.argv[3], "builtin").warm_up()
pids = os.fdopen(int(sys.argv.pop(1)), "w")
while True:
    if pid := os.fork():
        print(pid, file=pids, flush=True)
        os.waitpid(pid, 0)
    else:
        main()
"""


def post(port, sender, frame):
    """Whether the gateway acknowledged it."""
    with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request("POST", "/", f"imei={sender}&data={frame.hex()}")
        return connection.getresponse().status == 200
    return False


def post_all(gateway, frames):
    assert all(post(gateway.link.address.port, 1, frame) for frame in frames)


def test_half_a_message_and_the_memory_of_repeats_outlast_a_restart(tmp_path):
    spool = tmp_path / "spool"
    first, *rest = frames_of(number=2)
    with running_gateway(LINK, spool=spool) as gateway:
        post_all(gateway, [first, *frames_of(number=1)])
        assert gateway.result().text == WORDS
    with running_gateway(LINK, spool=spool) as gateway:
        post_all(gateway, [*frames_of(number=1), *rest])
        result = gateway.result()
    assert (result.text, gateway.gateway.counts.repeated_frames) == (WORDS, len(rest) + 1)


def test_a_message_whose_output_failed_comes_again(tmp_path):
    def full_disk(_):
        raise OSError("no space")

    with running_gateway(LINK, spool=tmp_path / "spool", outputs=[full_disk]) as gateway:
        post_all(gateway, frames_of(max_bytes=233))
        with pytest.raises(OSError, match="no space"):
            gateway.result()
    for other in ({"server": server_of("top_n")}, {"cipher": Cipher.from_hex(KEY, "key")}):
        with running_gateway(LINK, spool=tmp_path / "spool", **other) as gateway:
            wait_until(lambda gateway=gateway: gateway.gateway.status().frames_aside["unreadable"])
    with running_gateway(LINK, spool=tmp_path / "spool") as gateway:
        assert gateway.result().text == WORDS


def test_an_unfinished_message_comes_after_the_timeout():
    with running_gateway(LINK, timeout=0.2) as gateway:
        post_all(gateway, frames_of()[:1])
        result = gateway.result()
    assert result.text.startswith("SIX")
    assert result.text.endswith("[...]")


def test_a_spool_that_is_busy_newer_or_something_else_is_left_alone(tmp_path):
    def refusal(path):
        before = path.stat().st_mtime_ns
        with pytest.raises(DsrError) as error, running_gateway(LINK, spool=path):
            pass
        assert path.stat().st_mtime_ns == before
        return str(error.value)

    with running_gateway(LINK, spool=tmp_path / "spool"):
        assert "another dsr is using it" in refusal(tmp_path / "spool")
    for name, change in {"spool": "PRAGMA user_version = 3", "other": "CREATE TABLE notes (text)"}.items():
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(change)
    (tmp_path / "text").write_text("my notes")
    assert "upgrade dsr" in refusal(tmp_path / "spool")
    assert "not a spool" in refusal(tmp_path / "other")
    assert "not a database" in refusal(tmp_path / "text")


@contextmanager
def over_http(_folder):
    port = free_port()
    yield f"rockblock://127.0.0.1:{port}", lambda sender, frame: wait_until(partial(post, port, sender, frame))


@contextmanager
def over_mqtt(folder):
    with Mosquitto(folder, "allow_anonymous true", "max_queued_messages 0") as broker:
        address = f"mqtt://127.0.0.1:{broker.port}"
        with opened(link := link_for(address), listening=False):
            yield address, lambda sender, frame: link.publish(f"dsr/{sender}", frame)


@pytest.mark.parametrize("peer", [over_http, pytest.param(over_mqtt, marks=pytest.mark.links)])
def test_a_gateway_killed_at_random_moments_loses_no_acknowledged_message(peer, tmp_path):
    rng = np.random.default_rng(0)
    frames = frames_of()
    acknowledged = []
    enough = Event()
    out = tmp_path / "out"
    err = tmp_path / "err"

    def keep_sending():
        while not enough.wait(0.01):
            sender = str(len(acknowledged))
            for frame in frames:
                send(sender, frame)
            acknowledged.append(sender)

    def results():
        found = []
        lines = out.read_text().split("\n")[:-1]
        for line in lines:
            with suppress(json.JSONDecodeError):  # a kill can cut a write to a file
                found.append(json.loads(line))
        assert len(lines) - len(found) <= KILLS
        return found

    reader, writer = os.pipe()
    with peer(tmp_path) as (address, send), out.open("a") as stdout, err.open("a") as stderr, os.fdopen(reader) as pids:
        command = [sys.executable, "-c", SUPERVISOR, str(writer), "gateway", MODEL, address]
        supervisor = subprocess.Popen(command, stdout=stdout, stderr=stderr, pass_fds=[writer], start_new_session=True)
        os.close(writer)
        try:
            wait_until(lambda: "Listening" in err.read_text())
            sender = Thread(target=keep_sending, daemon=True)
            sender.start()
            for _ in range(KILLS):
                if rng.random() < 0.7:  # otherwise it dies while it starts
                    size = out.stat().st_size
                    wait_until(lambda size=size: out.stat().st_size > size)
                time.sleep(rng.uniform(0, 0.05))
                os.kill(int(pids.readline()), signal.SIGKILL)
            enough.set()
            sender.join(PATIENCE)
            wait_until(lambda: {result["sender"] for result in results()} == set(acknowledged))
        finally:
            enough.set()
            os.killpg(supervisor.pid, signal.SIGKILL)
            supervisor.wait()
    assert len(acknowledged) > 5
    assert {result["text"] for result in results()} == {WORDS}
    assert len({result["id"] for result in results()}) == len(acknowledged) >= len(results()) - KILLS
    assert "error" not in err.read_text().lower()
