"""Version 1 of the protocol, spoken by hand to a real server on loopback, and the released clients of it."""

import json
import os
import socket
import struct
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import soundfile
from release import RATE, assert_includes, buzz, dsr_command, loaded, model_folder, output_of, recorded, stream_file
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from dsr.runtime.connection import Connection, Rtp
from dsr.wire.stream import Stream

MODEL = model_folder("runners_up")
CONTRACT = json.loads((MODEL / "client" / "client.json").read_text())["content"]["contract"]
START = {"type": "start", "version": 1, **CONTRACT}
PACKETS = Stream.load(stream_file("runners_up")).packets
FRAMES = sum(packet.frames for packet in PACKETS)
WORDS = recorded("fixtures")["runners_up"]["words"]
TOKEN = "a-token-for-these-tests"
ORIGIN = "http://localhost:8000"
PATIENCE = 120  # seconds
COUNTERS = ["streams", "audio_seconds", "lost_seconds", "payload_bytes", "dropped_datagrams", "search_seconds"]
REFUSALS = ["bad_message", "bad_packet", "busy", "contract", "idle", "origin", "rate", "shutdown", "size", "token"]


@pytest.fixture(scope="module")
def url():
    command = [Path(sys.executable).with_name("dsr"), "serve", MODEL / "server", "--port", "0", "--origin", ORIGIN]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"DSR_TOKEN": TOKEN}) as server:
        try:
            printed = server.stdout.readline().strip()
            assert printed == f"ws://127.0.0.1:{urlsplit(printed).port}/v1/stream"
            yield printed
        finally:
            server.terminate()


def get(url, path, **headers):
    with closing(HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@contextmanager
def started(url, **fields):
    """A WebSocket whose `start` has been sent, and the answer."""
    with connect(f"{url}?token={TOKEN}", origin=ORIGIN, proxy=None) as websocket:
        websocket.send(json.dumps(START | fields))
        yield websocket, json.loads(websocket.recv(PATIENCE))


def remaining_messages(websocket):
    messages = [json.loads(websocket.recv(PATIENCE))]
    while messages[-1]["type"] not in ("done", "error"):
        messages.append(json.loads(websocket.recv(PATIENCE)))
    return messages


def send_speech(websocket):
    for packet in PACKETS:
        websocket.send(bytes([packet.frames]) + packet.payload)
    websocket.send(json.dumps({"type": "end", "frames": FRAMES}))
    return remaining_messages(websocket)


def assert_recognised(messages):
    finals = [message for message in messages if message["type"] == "final"]
    assert [[word["word"], word["start"], word["end"]] for final in finals for word in final["words"]] == WORDS
    assert " ".join(final["text"] for final in finals).split() == [word for word, _, _ in WORDS]
    assert_includes(messages[-1], {"type": "done", "frames": FRAMES, "lost_frames": 0})


def test_a_stream_gets_ready_partials_finals_and_done(url):
    with started(url, field_of_a_later_version=1) as (websocket, ready):
        messages = send_speech(websocket)
    limits = {"max_speed": 20, "burst_seconds": 60, "max_message_bytes": 65536, "idle_seconds": 30}
    assert ready["type"] == "ready"
    assert_includes(ready["limits"], limits)
    assert any(message["type"] == "partial" and message["text"] and message["words"] for message in messages)
    assert_recognised(messages)


def test_partials_can_be_turned_off(url):
    with started(url, partials=False) as (websocket, _):
        messages = send_speech(websocket)
    assert "partial" not in [message["type"] for message in messages]
    assert_recognised(messages)


def test_packets_may_come_by_rtp(url):
    packet_frames = PACKETS[0].frames
    ticks = packet_frames * CONTRACT["frame_ms"] * RATE // 1000
    with (
        started(url, rtp={"packet_frames": packet_frames, "copies": []}) as (websocket, ready),
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        offer = ready["rtp"]
        assert offer["payload_type"] == 96
        for number, packet in enumerate(PACKETS):
            is_last = number == len(PACKETS) - 1
            flags = [0x90 if is_last else 0x80, 96 if number else 0x80 | 96]
            position = [(offer["sequence"] + number) % 2**16, (offer["timestamp"] + number * ticks) % 2**32]
            header = struct.pack("!BBHII", *flags, *position, offer["ssrc"])
            extension = struct.pack("!HHBI3x", 0xBEDE, 2, 0x13, FRAMES) if is_last else b""
            udp.sendto(header + extension + packet.payload, ("127.0.0.1", offer["port"]))
        websocket.send(json.dumps({"type": "end", "frames": FRAMES}))
        assert_recognised(remaining_messages(websocket))


@pytest.mark.parametrize(
    ("fields", "code"),
    [({"codec": "top4x5:00000000"}, "contract"), ({"version": 999}, "contract"), ({"frame_ms": "x"}, "bad_message")],
)
def test_a_wrong_start_is_answered_with_its_code(url, fields, code):
    with started(url, **fields) as (_, answer):
        assert_includes(answer, {"type": "error", "code": code})
        assert answer["message"]


@pytest.mark.parametrize(("message", "code"), [(b"\x00", "bad_packet"), ("not JSON", "bad_message")])
def test_a_wrong_message_is_answered_with_its_code(url, message, code):
    with started(url) as (websocket, _):
        websocket.send(message)
        assert_includes(remaining_messages(websocket)[-1], {"type": "error", "code": code})


@pytest.mark.parametrize(("token", "origin", "status"), [("wrong", ORIGIN, 401), (TOKEN, "http://localhost:1", 403)])
def test_a_wrong_token_or_origin_is_refused_before_the_upgrade(url, token, origin, status):
    with pytest.raises(InvalidStatus) as refusal:
        connect(url, origin=origin, additional_headers={"Authorization": f"Bearer {token}"}, proxy=None)
    assert refusal.value.response.status_code == status


def test_health_is_open_and_metrics_need_the_token(url):
    status, text = get(url, "/health")
    assert (status, text.strip()) == (200, "ok")
    assert get(url, "/metrics")[0] == 401
    with started(url) as (websocket, _):
        send_speech(websocket)
    _, text = get(url, "/metrics", Authorization=f"Bearer {TOKEN}")
    values = dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    series = {"dsr_open_streams"}
    series |= {f"dsr_{name}_total" for name in COUNTERS}
    series |= {f'dsr_refusals_total{{code="{code}"}}' for code in REFUSALS}
    assert series - set(values) == set()
    assert float(values["dsr_payload_bytes_total"]) >= sum(len(packet.payload) for packet in PACKETS)


@pytest.mark.parametrize("rtp", [None, Rtp(copies=(1, 3))], ids=["websocket", "rtp"])
def test_a_connection_returns_the_words_of_the_whole_model(url, rtp):
    model = loaded("runners_up")
    options = {"sample_rate": RATE, "packet_frames": 4, "token": TOKEN, "ca_file": None, "rtp": rtp}
    with Connection(model.client, url, **options) as connection:
        connection.send(buzz()[:5000])
        connection.send(buzz()[5000:])
        assert connection.finish() == model.transcribe(buzz()) != ""


def test_a_connection_reports_its_results(url):
    model = loaded("runners_up")
    results = []
    with Connection(model.client, url, on_result=lambda *result: results.append(result), token=TOKEN) as connection:
        connection.send(buzz())
        connection.finish()
    assert " ".join(words for words, final in results if final) == model.transcribe(buzz())


def test_dsr_stream_prints_the_final_words(url, tmp_path):
    soundfile.write(tmp_path / "buzz.wav", buzz(), RATE)
    (tmp_path / "token").write_text(TOKEN)
    options = ["--token-file", tmp_path / "token", "--packet-ms", "90"]
    address = url.removesuffix("/v1/stream")
    printed = output_of(dsr_command("stream", MODEL / "client", address, tmp_path / "buzz.wav", *options))
    assert printed == f"buzz\t{loaded('runners_up').transcribe(buzz())}\n"
