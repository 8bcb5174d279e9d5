"""Slow servers, and fast ones under load."""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from live import PATIENCE, finish, get, metric, serving, serving_object, started, wait_until
from toy_live import SlowToyServer, ToyClient, ToyServer, packets_of, speech, words_in

from dsr import DsrError
from dsr.recognizer.model import save
from dsr.runtime.client import session as client_session
from dsr.runtime.connection import Connection, Rtp
from dsr.runtime.protocol import ProtocolError
from dsr.runtime.server import session as server_session


class GatedServer(SlowToyServer):
    """Its calls last until the test opens the gate."""

    def __init__(self):
        super().__init__()
        self.gate = threading.Event()
        self.pushed_frames = []

    def before_push(self, symbols):
        self.pushed_frames.append(len(symbols))
        assert self.gate.wait(PATIENCE)


def transcribed(url, frames, **options):
    with Connection(ToyClient(), url, **options) as connection:
        connection.send(frames)
        return list(connection.finish().words)


def test_a_full_slow_server_refuses_at_once_and_finishes_what_it_has_taken():
    server = GatedServer()
    with serving_object(server, max_slow_streams=2) as url, ThreadPoolExecutor() as threads:
        streams = [threads.submit(transcribed, url, speech(seed, 3)) for seed in range(2)]
        wait_until(lambda: server.pushed_frames and metric(url, "dsr_streams_total") == 2)
        assert get(url, "/health")[0] == 200
        with pytest.raises(ProtocolError, match="has its 2 streams") as refusal:
            Connection(ToyClient(), url)
        assert refusal.value.code == "busy"
        server.gate.set()
        assert [stream.result() for stream in streams] == [words_in(speech(seed, 3)) for seed in range(2)]
        wait_until(lambda: metric(url, "dsr_open_streams") == 0)
        assert transcribed(url, [1] * 4) == words_in([1] * 4)


@pytest.mark.parametrize("rtp", [None, Rtp(copies=(1,))], ids=["websocket", "rtp"])
def test_waiting_for_a_slow_call_is_neither_idleness_nor_haste_nor_loss(rtp):
    server = GatedServer()
    frames = speech(0, 80)  # over twice the burst
    with serving_object(server, idle_seconds=1, max_speed=200) as url, ThreadPoolExecutor() as threads:
        stream = threads.submit(transcribed, url, frames, rtp=rtp)
        wait_until(lambda: server.pushed_frames)
        time.sleep(1.5)
        server.gate.set()
        assert stream.result() == words_in(frames)
    assert max(server.pushed_frames) == 750  # the backlog went in calls of 30 s


def test_the_client_waits_as_long_as_the_server_shows_signs_of_life(monkeypatch):
    monkeypatch.setattr(client_session, "_RESUMABLE_PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(server_session, "_HEARTBEAT_SECONDS", 0.1)
    server = GatedServer()
    with serving_object(server) as url, Connection(ToyClient(), url) as connection:
        connection.send([1] * 8)
        threading.Timer(2.5, server.gate.set).start()
        assert connection.finish() == "w1"
    assert connection.reconnections == 0


def test_pongs_keep_a_quiet_stream_alive(monkeypatch):
    monkeypatch.setattr(client_session, "_RESUMABLE_PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr("dsr.runtime.client.websocket._PING_SECONDS", 0.1)
    with serving_object(ToyServer()) as url, Connection(ToyClient(), url) as connection:
        time.sleep(2.5)
        connection.send([1] * 8)
        assert connection.finish() == "w1"
    assert connection.reconnections == 0


def test_a_client_that_leaves_frees_its_place_in_the_queue():
    server = GatedServer()
    with serving_object(server) as url, Connection(ToyClient(), url) as staying:
        staying.send([1] * 4)
        wait_until(lambda: server.pushed_frames)
        with Connection(ToyClient(), url) as leaving:
            leaving.send([2] * 4)
            wait_until(lambda: metric(url, "dsr_payload_bytes_total") == 8)
        wait_until(lambda: metric(url, "dsr_open_streams") == 1)
        server.gate.set()
        assert staying.finish() == "w1"
    assert server.pushed_frames == [4]


def test_under_load_partial_results_go_and_final_ones_stay():
    class BusyServer(ToyServer):
        def before_push(self, symbols):
            until = time.thread_time() + 0.1
            while time.thread_time() < until:
                pass

    def partials_and_words(server):
        with serving_object(server) as url, started(url, ToyClient()) as (websocket, _):
            for packet in packets_of(frames, 32):
                websocket.send(packet.to_message())
            websocket.send(json.dumps({"type": "end", "frames": len(frames)}))
            messages = [json.loads(text) for text in websocket]
            shed = metric(url, "dsr_shed_partials_total")
        partials = [message for message in messages if message["type"] == "partial"]
        assert len(partials) + shed == 10
        return len(partials), messages[-2]["text"]

    frames = [word for word in range(1, 11) for _ in range(32)]
    text = " ".join(word.text for word in words_in(frames))
    assert partials_and_words(ToyServer()) == (10, text)
    partials, busy_text = partials_and_words(BusyServer())
    assert partials < 6
    assert busy_text == text


def test_a_fault_in_a_decoder_ends_its_stream_alone():
    class FaultyServer(ToyServer):
        def before_push(self, symbols):
            if symbols[0, 0] == 9:
                raise RuntimeError("a fault")

    with serving_object(FaultyServer()) as url, started(url, ToyClient()) as (other, _):
        with pytest.raises(DsrError, match="the server failed on this stream"):
            transcribed(url, [9] * 4)
        assert finish(other, packets_of([1] * 4))[0] == "w1"


def test_a_registered_kind_is_served_by_the_command_with_several_workers(tmp_path):
    save(tmp_path / "model", None, SlowToyServer())
    code = (
        f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); import toy_live, dsr.recognizer.kinds; "
        "dsr.recognizer.kinds.register_server(toy_live.SlowToyServer); from dsr.cli.main import main; main()"
    )
    with serving(tmp_path / "model", "--workers", 2, command=[sys.executable, "-c", code]) as server:
        assert transcribed(server.url, speech(0, 3)) == words_in(speech(0, 3))
