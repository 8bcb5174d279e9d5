"""A stream whose link is cut goes on, and neither loses nor repeats a word."""

import json
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest
from cutting_relay import CuttingRelay
from live import PATIENCE, finish, metric, serving, serving_object, started, wait_until
from toy_live import SlowToyServer, ToyClient, ToyServer, packets_of, speech, words_in

from dsr import DsrError, load
from dsr.data.audio import read_audio
from dsr.runtime.client import session
from dsr.runtime.connection import Connection
from dsr.runtime.protocol import ProtocolError

FAST = {"max_speed": 1e6}
HANDSHAKE_BYTES = 800  # so that the first connection is made


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(session, "_LONGEST_RETRY_SECONDS", 0.01)


def seeded_budgets(seed, count=8, most=2500):
    """Later cuts fall anywhere, in handshakes too."""
    budgets = np.random.default_rng(seed).integers(1, most, count)
    budgets[0] += HANDSHAKE_BYTES
    return budgets.tolist()


def streamed(client, url, samples, chunk=40, **options):
    """The final words, and the connection. It sends slowly enough for results to come between its chunks."""
    finals = []

    def on_result(transcript, is_final):
        if is_final:
            finals.extend(transcript.words)

    with Connection(client, url, on_result=on_result, **options) as connection:
        for start in range(0, len(samples), chunk):
            connection.send(samples[start : start + chunk])
            time.sleep(0.003)
        connection.finish()
    return finals, connection


@pytest.mark.parametrize("notify", [("client", "server"), ("client",)], ids=["closed", "half open"])
@pytest.mark.parametrize("server", [ToyServer(), SlowToyServer()], ids=["fast", "slow"])
def test_a_worker_that_holds_the_stream_goes_on_from_its_state(server, notify):
    with serving_object(server, **FAST) as url:
        for seed in range(4):
            frames = speech(seed, 25)
            with CuttingRelay([url], seeded_budgets(seed), notify) as relay:
                words, connection = streamed(ToyClient(), relay.url, frames)
            assert words == words_in(frames)
            assert connection.reconnections > 0
        assert metric(url, "dsr_resumed_streams_total") > 4
        assert metric(url, "dsr_replayed_streams_total") == 0


def test_other_workers_go_on_from_the_clients_checkpoint():
    with serving_object(ToyServer(), resume_seconds=0, **FAST) as first, serving_object(ToyServer(), **FAST) as second:
        for seed in range(8):
            frames = speech(seed, 25)
            with CuttingRelay([first, second], seeded_budgets(seed)) as relay:
                assert streamed(ToyClient(), relay.url, frames)[0] == words_in(frames)
        assert metric(first, "dsr_replayed_streams_total") + metric(second, "dsr_replayed_streams_total") > 8


@pytest.mark.parametrize("resume_seconds", [0, 60], ids=["replayed", "held"])
def test_a_cut_at_any_point_of_the_last_messages_costs_no_word(resume_seconds):
    frames = [1, 1, 1, *[0] * 12, 2, 2, 2, 3, 3]
    cut_streams = 0
    with serving_object(ToyServer(), resume_seconds=resume_seconds, **FAST) as url:
        for budget in range(HANDSHAKE_BYTES - 100, HANDSHAKE_BYTES + 700, 25):
            with CuttingRelay([url], [budget]) as relay, Connection(ToyClient(), relay.url) as connection:
                connection.send(frames)
                assert list(connection.finish().words) == words_in(frames)
            cut_streams += connection.reconnections
    assert 10 < cut_streams < 32  # so the cuts reach beyond `done`


@pytest.mark.parametrize("resume_seconds", [0, 60], ids=["replayed", "held"])
def test_real_speech_gives_the_words_of_an_unbroken_stream(model, corpus, resume_seconds):
    recognizer = load(model, "builtin")
    pause = np.random.default_rng(0).normal(0, 1e-3, 10_000).astype(np.float32)
    recordings = [read_audio(corpus / "test" / f"test{number}.wav", 8000) for number in range(5)]
    samples = np.concatenate([part for recording in recordings for part in (recording, pause)])
    expected = recognizer.transcribe(samples).split()
    with serving_object(recognizer.server, resume_seconds=resume_seconds, **FAST) as url:
        for seed in range(3):
            with CuttingRelay([url], seeded_budgets(seed, most=6000)) as relay:
                words, connection = streamed(recognizer.client, relay.url, samples, chunk=2000)
            assert [word.text for word in words] == expected
            assert connection.reconnections > 0


def test_a_stream_outlives_a_server_that_is_killed_and_started_again(model, corpus):
    recognizer = load(model, "builtin")
    samples = read_audio(corpus / "test" / "test0.wav", 8000)
    with ExitStack() as stack:
        server = stack.enter_context(serving(model))
        connection = stack.enter_context(Connection(recognizer.client, server.url, reconnect_seconds=PATIENCE))
        connection.send(samples[:7000])
        server.kill()
        server.wait()
        connection.send(samples[7000:])  # returns, as a microphone cannot wait
        with serving_object(recognizer.server, port=urlsplit(server.url).port):
            assert connection.finish() == recognizer.transcribe(samples) != ""


def test_words_that_a_shutdown_cut_short_are_replaced_by_the_next_server():
    frames = [1] * 8 + [2] * 8
    with serving_object(ToyServer()) as url:
        connection = Connection(ToyClient(), url)
        connection.send(frames[:12])
        wait_until(lambda: metric(url, "dsr_payload_bytes_total") == 12)
    with connection, serving_object(ToyServer(), port=urlsplit(url).port):
        connection.send(frames[12:])
        assert list(connection.finish().words) == words_in(frames)


@pytest.mark.parametrize("reconnect_seconds", [0, 0.3])
def test_with_no_next_server_the_client_gives_the_words_so_far_and_the_reason(reconnect_seconds):
    results = []
    with serving_object(ToyServer()) as url:
        options = {"on_result": lambda *result: results.append(result), "reconnect_seconds": reconnect_seconds}
        connection = Connection(ToyClient(), url, **options)
        connection.send([1] * 8)
        wait_until(lambda: results)
    with connection, pytest.raises(ProtocolError, match="shutting down"):
        connection.finish()
    assert [words for words, is_final in results if is_final] == ["w1"]


def test_a_link_that_falls_silent_is_noticed_and_a_full_server_takes_its_stream_back(monkeypatch):
    monkeypatch.setattr(session, "_RESUMABLE_PATIENCE_SECONDS", 0.9)
    frames = speech(0, 10)
    with serving_object(ToyServer(), max_connections=1, **FAST) as url, CuttingRelay([url], [1500], ()) as relay:
        assert streamed(ToyClient(), relay.url, frames)[0] == words_in(frames)
        assert metric(url, "dsr_resumed_streams_total") >= 1
        assert metric(url, 'dsr_refusals_total{code="busy"}') == 0


def test_a_link_that_stays_down_is_an_error():
    with serving_object(ToyServer()) as url, CuttingRelay([url]) as relay:
        connection = Connection(ToyClient(), relay.url, reconnect_seconds=0.5)
        relay.is_down = True
        wait_until(lambda: relay.connections > 1)
        with pytest.raises(DsrError, match="ended early"):
            connection.finish()


def test_a_client_that_is_idle_does_not_reconnect():
    with serving_object(ToyServer(), idle_seconds=0.3) as url, Connection(ToyClient(), url) as connection:
        connection.send([1] * 4)
        wait_until(lambda: metric(url, 'dsr_refusals_total{code="idle"}'))
        with pytest.raises(ProtocolError, match="no packet"):
            wait_until(lambda: connection.send([0] * 4))


def test_a_long_silence_need_not_be_kept_for_a_replay():
    with serving_object(ToyServer(), **FAST) as url, started(url, ToyClient(), resume={}) as (websocket, _):
        for packet in packets_of([0] * 2500, 50):
            websocket.send(packet.to_message())
        progress = json.loads(websocket.recv(PATIENCE))
    assert progress["type"] == "progress"
    assert 0 < progress["checkpoint"]["replay_from"] <= 1000


def test_an_unknown_id_gives_a_new_stream_in_the_old_ones_time():
    resume = {"id": "unknown", "finals": 3, "first_frame": 100, "final_until": 104}
    with serving_object(ToyServer()) as url, started(url, ToyClient(), resume=resume) as (websocket, ready):
        assert ready["resume"]["id"] != "unknown"
        assert ready["resume"]["frames"] == 100
        assert finish(websocket, packets_of([1] * 4 + [2] * 4), frames=108)[0] == "w2"
