"""A grammar and a threshold for each connection."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from cutting_relay import CuttingRelay
from live import PATIENCE, metric, serving, serving_object, started, wait_until, worker_pids
from toy_live import CONFIDENCE, ENDPOINT_FRAMES, ToyClient, ToyServer
from websockets.sync.server import serve

from dsr import DsrError, load
from dsr.data.audio import read_audio
from dsr.runtime.connection import Connection
from dsr.runtime.protocol import ProtocolError

ONE_THEN_TWO = [1] * 4 + [0] * ENDPOINT_FRAMES + [2] * 4


class WatchedServer(ToyServer):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.compiled = []
        self.gate = threading.Event()
        self.gate.set()

    def before_compiling(self, grammar):
        self.compiled.append(grammar)
        assert self.gate.wait(PATIENCE)


def transcribed(url, **options):
    with Connection(ToyClient(), url, **options) as connection:
        connection.send(ONE_THEN_TWO)
        return connection.finish()


def refusal_of(url, **options):
    with pytest.raises(ProtocolError) as refusal:
        Connection(ToyClient(), url, **options)
    return refusal.value


def test_each_connection_has_its_own_with_tags_confidence_and_rejections():
    results = []
    with serving_object(ToyServer()) as url:
        options = {"grammar": ["w2", "lamp"], "on_result": lambda *result: results.append(result)}
        with Connection(ToyClient(), url, **options) as connection:
            assert connection.made_pronunciations == {"lamp": "L A M P"}
            assert transcribed(url) == "w1 w2"
            both = transcribed(url, grammar="w1\nw2")
            strict = transcribed(url, grammar="w1\nw2", threshold=0.9)
            connection.send(ONE_THEN_TWO)
            connection.finish()
    assert (both, both.tags, both.confidence, both.rejected) == ("w1 w2", ("W1", "W2"), CONFIDENCE, False)
    assert (strict, strict.rejected) == ("", True)
    finals = [(words, words.tags, words.rejected) for words, is_final in results if is_final]
    assert finals == [("", (), True), ("w2", ("W2",), False)]


def test_ready_acknowledges_them():
    with serving_object(ToyServer()) as url, started(url, ToyClient(), grammar=["w1", "ab"], threshold=0) as (_, ready):
        assert ready["grammar"] == {"words": 2, "made_pronunciations": {"ab": "A B"}}
        assert ready["threshold"] == 0


def test_a_path_is_read_by_the_client_and_a_text_is_never_a_path(tmp_path):
    path = tmp_path / "phrases.txt"
    path.write_text("w1\r\n", encoding="utf-16")
    server = WatchedServer()
    with serving_object(server) as url:
        assert transcribed(url, grammar=path) == "w1"
        assert transcribed(url, grammar=str(path)).rejected
    assert server.compiled == ["w1\n", str(path)]


def test_a_grammar_is_compiled_once_and_holds_up_no_other_stream():
    server = WatchedServer()
    server.gate.clear()
    with serving_object(server) as url, ThreadPoolExecutor() as threads:
        waiting = [threads.submit(transcribed, url, grammar="w1") for _ in range(3)]
        wait_until(lambda: server.compiled and metric(url, "dsr_open_streams") == 3)
        assert transcribed(url) == "w1 w2"
        server.gate.set()
        assert [stream.result() for stream in waiting] == ["w1", "w1", "w1"]
        assert transcribed(url, grammar="w1", threshold=0.9).rejected
    assert server.compiled == ["w1"]


@pytest.mark.parametrize("limit", [{"max_grammars": 2}, {"max_grammar_arcs": 20}], ids=str)
def test_the_cache_drops_the_oldest_grammar_but_none_in_use(limit):
    server = WatchedServer()
    with serving_object(server, **limit) as url, Connection(ToyClient(), url, grammar="w1"):
        with Connection(ToyClient(), url, grammar="w2"):
            assert refusal_of(url, grammar="w3").code == "busy"
        for grammar in ("w3", "w1", "w2"):
            wait_until(lambda: metric(url, "dsr_open_streams") == 1)
            transcribed(url, grammar=grammar)
    assert server.compiled == ["w1", "w2", "w3", "w2"]


def test_a_grammars_warnings_reach_the_client(monkeypatch):
    warnings = []
    monkeypatch.setattr("dsr.runtime.connection.log.warning", lambda _, text: warnings.append(text))
    with serving_object(ToyServer()) as url:
        assert transcribed(url, grammar="w1 w2 w1") == "w1 w2"
    assert warnings == ["w1 is listed twice"]


def test_each_limit_has_its_refusal():
    server = WatchedServer()
    with serving_object(server, max_message_bytes=1000, grammar_seconds=1) as url:
        assert "it has no words" in str(refusal_of(url, grammar=""))
        assert refusal_of(url, grammar=[]).code == "grammar"
        assert "--max-message-bytes" in str(refusal_of(url, grammar="w1 " * 100_000))
        server.gate.clear()
        assert "not compiled within 1 s" in str(refusal_of(url, grammar="w1"))
        server.gate.set()
        for fields in ({"grammar": {"path": "a"}}, {"grammar": [1]}, {"threshold": 2}, {"threshold": float("nan")}):
            with started(url, ToyClient(), **fields) as (_, answer):
                assert answer["code"] == "bad_message"
    with serving_object(server, max_grammars=0) as url:
        assert "takes no grammar" in str(refusal_of(url, threshold=0.5))


def test_a_resumed_stream_keeps_its_grammar_on_another_worker():
    with serving_object(ToyServer()) as first, serving_object(ToyServer()) as second:
        with CuttingRelay([first, second], [850]) as relay:
            assert transcribed(relay.url, grammar="w2") == "w2"
        assert metric(second, "dsr_replayed_streams_total") == 1


@contextmanager
def first_release():
    """A server that ignores the fields that it does not know, and hangs up after a packet."""

    def handle(websocket):
        websocket.recv()
        limits = {"max_speed": 20, "burst_seconds": 60, "max_message_bytes": 65536, "idle_seconds": 30}
        websocket.send(json.dumps({"type": "ready", "limits": limits}))
        next(iter(websocket), None)

    with serve(handle, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"


def test_an_old_server_is_not_left_to_ignore_them_nor_asked_to_resume():
    with first_release() as url:
        assert "too old to take a grammar" in str(refusal_of(url, grammar="w1"))
        assert "too old to take a threshold" in str(refusal_of(url, threshold=0.5))
        with pytest.raises(DsrError, match="ended early"):
            transcribed(url, reconnect_seconds=1e6)


def test_a_thin_hmm_server_takes_jsgf_from_the_command_and_no_files_name(dsr, model, corpus, tmp_path):
    audio = corpus / "test" / "test0.wav"
    recognizer = load(model, "builtin")
    words = recognizer.transcribe(audio)
    grammar = tmp_path / "orders.gram"
    grammar.write_text(f"#JSGF V1.0;\ngrammar orders;\npublic <order> = {words} {{right}} | snix {{wrong}};\n")
    with serving(model) as server:
        result = dsr("stream", model, server.url, audio, "--grammar", grammar, "--threshold", 0, "--format", "json")
        answer = json.loads(result.out)
        assert (answer["text"], answer["tags"]) == (words, ["right"])
        assert 0 <= answer["confidence"] <= 1
        assert "'SNIX' is not in the server's dictionary, and is taken to be 'S N IH K S'" in result.err
        assert dsr("stream", model, server.url, audio, "--grammar", grammar, "--threshold", 1).out == ""
        grammar.write_text("#JSGF V1.0;\ngrammar orders;\npublic <order> = <missing>;\n")
        assert "<missing> is not defined" in dsr("stream", model, server.url, audio, "--grammar", grammar).error
        grammar.write_text("quux\n")
        with started(server.url, recognizer.client, grammar=str(grammar)) as (_, answer):
            assert "quux" not in json.dumps(answer).lower()


def test_new_workers_keep_the_servers_grammar_when_its_file_is_gone(model, corpus, tmp_path):
    (tmp_path / "phrases.txt").write_text("SIX SIX SIX SIX SIX\n")
    client = load(model).client
    with serving(model, "--workers", 2, "--grammar", tmp_path / "phrases.txt", "--threshold", 0) as server:
        (tmp_path / "phrases.txt").unlink()
        for pid in worker_pids(server):
            os.kill(pid, signal.SIGKILL)
        with Connection(client, server.url) as connection:
            connection.send(read_audio(corpus / "test" / "test0.wav", 8000))
            assert set(connection.finish().split()) == {"SIX"}
