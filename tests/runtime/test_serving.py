"""`dsr serve` and `dsr stream` as separate processes, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, nullcontext, suppress
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import uvloop
from hypothesis import given
from hypothesis import strategies as st
from live import PATIENCE, THIN_CLIENT, finish, get, metric, outcome, serving, started, wait_until, worker_pids
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from dsr import DsrError, load
from dsr.data.audio import read_audio
from dsr.recognizer.model import load_server
from dsr.runtime.connection import Connection
from dsr.runtime.server.metrics import Metrics
from dsr.runtime.server.worker import Worker
from dsr.runtime.settings import ServeSettings

TOKEN = "a token of good length"


@pytest.fixture(scope="module")
def url(model):
    with serving(model / "server", "--max-speed", 1000, "--origin", "http://localhost:3000") as server:
        yield server.url


@pytest.fixture(scope="module")
def utterance(model, corpus):
    """A recording, its packets, and the words that the model finds in the whole file."""
    recognizer = load(model, "builtin")
    path = corpus / "test" / "test0.wav"
    encoder = recognizer.client.stream()
    packets = encoder.push(read_audio(path, 8000)) + encoder.finish()
    return SimpleNamespace(path=path, client=recognizer.client, packets=packets, words=recognizer.transcribe(path))


@pytest.mark.parametrize("source", ["file", "rtp", "piped wav", "raw"])
def test_a_client_without_torch_gets_the_files_words_from_a_server_without_torch(model, url, utterance, source):
    options, piped = {
        "file": ([utterance.path, "--packet-ms", "30"], None),
        "rtp": ([utterance.path, "--rtp"], None),
        "piped wav": (["-"], utterance.path.read_bytes()),
        "raw": (["--raw", "8000"], soundfile.read(utterance.path, dtype="int16")[0].tobytes()),
    }[source]
    command = [*THIN_CLIENT, "stream", model / "client", url, *options, "--format", "json"]
    result = subprocess.run(command, input=piped, capture_output=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    words = [tuple(word.values())[:3] for line in result.stdout.splitlines() for word in json.loads(line)["words"]]
    assert words == [word[:3] for word in utterance.words.words] != []
    assert b"payload 3" in result.stderr


def test_encode_needs_no_torch(model, utterance, tmp_path):
    subprocess.run([*THIN_CLIENT, "encode", model, utterance.path, tmp_path / "a.dsr"], check=True)
    assert (tmp_path / "a.dsr").read_bytes() == utterance.client.encode(utterance.path).to_bytes()


def test_the_microphone_is_heard_until_ctrl_c(dsr, model, url, utterance, monkeypatch):
    chunks = iter(np.array_split(read_audio(utterance.path, 16000), 20))

    def read(_):
        for chunk in chunks:
            return chunk[:, None], False
        raise KeyboardInterrupt

    microphone = nullcontext(SimpleNamespace(samplerate=16000.0, read=read))
    monkeypatch.setitem(sys.modules, "sounddevice", SimpleNamespace(InputStream=lambda **_: microphone))
    assert dsr("stream", model, url, "--microphone").out == f"microphone\t{utterance.words}\n"
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install sounddevice" in dsr("stream", model, url, "--microphone").error


def test_partial_words_come_first_and_a_pause_makes_them_final(url, utterance):
    results = []
    with Connection(utterance.client, url, on_result=lambda *result: results.append(result)) as connection:
        connection.send(np.pad(read_audio(utterance.path, 8000), (0, 12000)))
        wait_until(lambda: any(final for _, final in results))
        connection.finish()
    assert [words for words, final in results if final] == [utterance.words]
    assert len({words for words, final in results if not final}) > 1


def test_trn_has_one_line_for_a_recording_with_pauses_or_without_words(dsr, model, url, utterance, tmp_path):
    samples = np.pad(read_audio(utterance.path, 8000), (0, 12000))
    soundfile.write(tmp_path / "twice.wav", np.tile(samples, 2), 8000)
    soundfile.write(tmp_path / "blip.wav", samples[:50], 8000)
    segments = dsr("stream", model, url, tmp_path / "twice.wav").out.replace("twice\t", "").splitlines()
    assert len(segments) > 1
    assert dsr("stream", model, url, tmp_path / "twice.wav", "--format", "trn").out == f"{' '.join(segments)} (twice)\n"
    assert dsr("stream", model, url, tmp_path / "blip.wav", "--format", "trn").out == "(blip)\n"


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (b"", "bad_packet"),
        (b"\x02short", "bad_packet"),
        (b"\xff\xff\x7f", "bad_packet"),
        ("[" * 5000, "bad_message"),
        ('{"type": "start"}', "bad_message"),
        ('{"type": "end", "frames": 3}', "bad_message"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_client_is_told_why_and_harms_no_other(url, utterance, message, code):
    with started(url, utterance.client) as (good, _), started(url, utterance.client) as (bad, _):
        bad.send(message)
        assert outcome(bad)[1]["code"] == code
        assert finish(good, utterance.packets)[0] == utterance.words


@given(data=st.data())
def test_a_damaged_session_ends_in_an_answer(url, utterance, data):
    start = json.dumps({"type": "start", "version": 1, **vars(utterance.client.contract)})
    messages = [start, *(packet.to_message() for packet in utterance.packets[:2]), '{"type": "end", "frames": 16}']
    which = data.draw(st.integers(0, 3))
    place = data.draw(st.integers(0, len(messages[which])))
    noise = data.draw(st.text(max_size=2) if isinstance(messages[which], str) else st.binary(max_size=2))
    dropped = data.draw(st.sampled_from([1, 2, 999]))
    messages[which] = messages[which][:place] + noise + messages[which][place + dropped :]
    with connect(url, proxy=None) as websocket:
        with suppress(ConnectionClosed):
            for message in messages:
                websocket.send(message)
        answer = outcome(websocket)[1]
    assert answer["type"] == "done" or answer["code"] in ("bad_message", "bad_packet", "contract")


def test_other_contracts_versions_and_origins_are_refused(url, utterance):
    for fields in ({"codec": "top1x1:0"}, {"version": 2}):
        with started(url, utterance.client, **fields) as (_, answer):
            assert answer["code"] == "contract"
    with connect(url, origin="http://localhost:3000", proxy=None) as socket:
        assert socket.response.status_code == 101
    with pytest.raises(InvalidStatus, match="403"), connect(url, origin="http://localhost:3001", proxy=None):
        pass
    assert get(url, "/elsewhere")[0] == 404


def test_each_limit_has_its_refusal(model, utterance):
    with serving(
        model, "--max-connections", 1, "--idle-seconds", 2, "--max-message-bytes", 5000, "--max-speed", 1
    ) as server:
        with started(server.url, utterance.client) as (idle, _):
            for packet in utterance.packets:
                idle.send(packet.to_message())
            with pytest.raises(DsrError, match="503: the server has its 1 streams"):
                Connection(utterance.client, server.url)
            words, error = outcome(idle)
            assert (words, error["code"]) == (utterance.words, "idle")
        wait_until(lambda: not metric(server.url, "dsr_open_streams"))
        with started(server.url, utterance.client) as (large, _), pytest.raises(ConnectionClosed, match="too big"):
            large.send(bytes(5001))
            large.recv(PATIENCE)
        wait_until(lambda: not metric(server.url, "dsr_open_streams"))
        with started(server.url, utterance.client) as (fast, _):
            with suppress(ConnectionClosed):
                for packet in utterance.packets * 200:
                    fast.send(packet.to_message())
            assert outcome(fast)[1]["code"] == "rate"
        for code in ("busy", "idle", "size", "rate"):
            assert metric(server.url, f'dsr_refusals_total{{code="{code}"}}') == 1


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_and_the_token(model, utterance, tmp_path):
    certificate = tmp_path / "certificate.pem"
    key = tmp_path / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    with serving(model, "--tls-cert", certificate, "--tls-key", key, token=TOKEN) as server:
        with Connection(utterance.client, server.url, token=TOKEN, ca_file=certificate) as connection:
            connection.send(read_audio(utterance.path, 8000))
            assert connection.finish() == utterance.words
        for token in (None, TOKEN[:-1]):
            with pytest.raises(DsrError, match="401"):
                Connection(utterance.client, server.url, token=token, ca_file=certificate)
        with pytest.raises(DsrError, match="CERTIFICATE_VERIFY_FAILED"):
            Connection(utterance.client, server.url, token=TOKEN)


def test_metrics_need_the_token_and_health_does_not(model):
    with serving(model, token=TOKEN) as server:
        assert get(server.url, "/health")[0] == 200
        assert get(server.url, "/metrics")[0] == 401
        assert get(server.url, "/metrics?token=%C3%A9")[0] == 401
        assert "# TYPE dsr_open_streams gauge" in get(server.url, "/metrics", Authorization=f"Bearer {TOKEN}")[1]


def test_unusable_options_are_refused_before_serving(dsr, model, utterance, monkeypatch):
    monkeypatch.delenv("DSR_TOKEN", raising=False)
    assert "needs a token" in dsr("serve", model, "--host", "0.0.0.0").error
    assert "positive" in dsr("serve", model, "--idle-seconds", "0").error
    assert "not usable for TLS" in dsr("serve", model, "--port", 0, "--tls-cert", utterance.path).error
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        assert "in use" in dsr("serve", model, "--port", port).error
        assert "cannot connect" in dsr("stream", model, f"ws://127.0.0.1:{port}", utterance.path).error


def test_workers_share_a_port_keep_their_model_and_finish_their_streams(model, utterance, tmp_path):
    shutil.copytree(model, tmp_path / "model")
    with serving(tmp_path / "model", "--workers", 2) as server, ExitStack() as sockets:
        shutil.rmtree(tmp_path / "model")
        os.kill(worker_pids(server)[0], signal.SIGKILL)
        assert "Another takes its place" in server.stderr.readline()
        streams = {}

        def reached_both():
            websocket, ready = sockets.enter_context(started(server.url, utterance.client, rtp={"packet_frames": 8}))
            if streams.setdefault(ready["rtp"]["port"], websocket) is not websocket:
                websocket.close()
            return len(streams) == 2

        wait_until(reached_both)
        wait_until(lambda: metric(server.url, "dsr_open_streams") == 2)
        for websocket in streams.values():
            websocket.close()
        websocket, _ = sockets.enter_context(started(server.url, utterance.client))
        server.terminate()

        def refuses():
            try:
                get(server.url, "/health")
            except OSError:
                return True

        wait_until(refuses)
        assert finish(websocket, utterance.packets)[0] == utterance.words
        assert server.wait(PATIENCE) == 0


def test_a_worker_that_starts_never_lets_the_shared_port_block(model):
    """If it did, another worker could hang in `accept`, and all of its streams with it."""
    blocking = []

    class Inherited(socket.socket):
        def dup(self):
            copy = super().dup()
            blocking.append(os.get_blocking(self.fileno()))
            return copy

    with socket.create_server(("127.0.0.1", 0)) as shared, socket.socket(type=socket.SOCK_DGRAM) as udp:
        shared.setblocking(False)
        udp.bind(("127.0.0.1", 0))
        worker = Worker(load_server(model), ServeSettings(port=0), Metrics())
        with Inherited(fileno=os.dup(shared.fileno())) as inherited:
            uvloop.run(worker.serve(inherited, udp, worker.drain))
    assert set(blocking) == {False}


def test_a_stream_that_outlasts_the_drain_gets_its_words_so_far(model, utterance):
    with serving(model, "--drain-seconds", 1) as server, started(server.url, utterance.client) as (websocket, _):
        for packet in utterance.packets:
            websocket.send(packet.to_message())
        server.terminate()
        words, error = outcome(websocket)
    assert (words, error["code"]) == (utterance.words, "shutdown")
