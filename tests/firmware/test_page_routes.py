"""Who gets the page and its model, what a server without one says, and the message for a lost packet."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from live import PATIENCE, finish, get, outcome, started
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from dsr.firmware import page
from dsr.firmware.page import page_client
from dsr.recognizer.model import load_server
from dsr.runtime.serve import in_background
from dsr.runtime.settings import ServeSettings
from dsr.wire.stream import Stream

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
MODEL = FIXTURES / "runners_up" / "model"
TOKEN = "a-token-of-some-length"


@pytest.fixture(scope="module")
def server():
    return load_server(MODEL, "builtin")


@pytest.fixture(scope="module")
def url(server):
    with in_background(server, ServeSettings(port=0, token=TOKEN, page=page_client(MODEL, server))) as url:
        yield url


def response_to(url, path, **headers):
    with closing(HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


@pytest.mark.parametrize("path", ["/", "/page/model.json", "/page/weights.bin"])
def test_the_page_and_the_model_need_the_token_and_no_other_origin(url, path):
    assert response_to(url, path).status == 401
    assert response_to(url, f"{path}?token={TOKEN}", Origin="http://localhost:1").status == 403
    response = response_to(url, f"{path}?token={TOKEN}")
    assert response.status == 200
    assert "default-src 'self'" in response.headers["Content-Security-Policy"]


def test_only_the_pages_own_files_are_public(url):
    assert response_to(url, "/page/main.js").headers["Content-Type"].startswith("text/javascript")
    assert response_to(url, "/page/../routes.py").status == 401
    assert response_to(url, f"/page/../routes.py?token={TOKEN}").status == 404


def test_the_pages_origin_is_admitted_by_address_but_not_by_a_name(url):
    port = urlsplit(url).port
    with connect(f"ws://127.0.0.1:{port}/?token={TOKEN}", origin=f"http://127.0.0.1:{port}", proxy=None):
        pass
    with pytest.raises(InvalidStatus, match="401"), connect(url, origin=f"http://127.0.0.1:{port}", proxy=None):
        pass
    name = f"rebound.example:{port}"
    assert response_to(url, f"/v1/stream?token={TOKEN}", Host=name, Origin=f"http://{name}").status == 403


@pytest.mark.parametrize(
    ("model", "reason"),
    [(MODEL / "server", "holds the server alone"), (FIXTURES / "top_n" / "model", "its front end is mfcc")],
)
def test_a_server_without_a_page_says_why(model, reason):
    server = load_server(model, "builtin")
    with in_background(server, ServeSettings(port=0, page=page_client(model, server))) as url:
        status, text = get(url, "/")
    assert status == 404
    assert reason in text


def test_a_damaged_foreign_or_oversized_client_costs_only_the_page(server, tmp_path, monkeypatch):
    shutil.copytree(MODEL / "client", tmp_path / "client")
    (tmp_path / "client" / "client.onnx").write_bytes(b"cut")
    assert "cannot be read" in page_client(tmp_path, server).reason
    assert "does not match" in page_client(FIXTURES / "top_n" / "model", server).reason
    monkeypatch.setattr(page, "LARGEST", replace(page.LARGEST, width=8))
    assert "width: 16, over 8" in page_client(MODEL, server).reason


def test_a_packet_that_is_declared_lost_is_concealed_and_counted(url, server):
    stream = Stream.from_bytes((MODEL.parent / "speech.dsr").read_bytes())
    with started(f"{url}?token={TOKEN}", server) as (websocket, _):
        websocket.send(json.dumps({"type": "lost", "frames": stream.packets[0].frames}))
        words, done = finish(websocket, stream.packets[1:], stream.frames)
    assert words == "SIX NINE NINE ONE"
    assert done == {"type": "done", "frames": stream.frames, "lost_frames": stream.packets[0].frames}


@pytest.mark.parametrize(("frames", "code"), [(0, "bad_packet"), (1025, "bad_packet"), ("many", "bad_message")])
def test_a_loss_has_the_length_of_a_packet(url, server, frames, code):
    with started(f"{url}?token={TOKEN}", server) as (websocket, _):
        websocket.send(json.dumps({"type": "lost", "frames": frames}))
        assert outcome(websocket)[1]["code"] == code
