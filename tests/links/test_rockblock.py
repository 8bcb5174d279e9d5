"""RockBLOCK's POST."""

import base64
import json
import socket
import ssl
from http.client import HTTPConnection, HTTPSConnection
from threading import Event
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from link_peers import listening, self_signed
from voice_messages import PATIENCE, WORDS, frames_of, running_gateway

from dsr.errors import DsrError
from dsr.links.kinds import link_for
from dsr.runtime.access import HttpAccess

LINK = "rockblock://127.0.0.1:0"
IMEI = "300234010753370"
TOKEN = "a+token/of+enough+length="


def form(frame):
    return urlencode({"imei": IMEI, "momsn": 7, "transmit_time": "26-01-31 10:41:50", "data": frame.hex()})


def post(gateway, body, path="/", tls=None, **headers):
    place = ("127.0.0.1", gateway.link.address.port)
    connection = HTTPSConnection(*place, context=tls) if tls else HTTPConnection(*place)
    connection.request("POST", path, body, headers)
    with connection.getresponse() as response:
        return response.status


def test_forms_and_json_make_one_message():
    first, *rest = frames_of()
    with running_gateway(LINK) as gateway:
        assert post(gateway, form(b"")) == 200
        assert post(gateway, json.dumps({"imei": int(IMEI), "momsn": 6, "data": first.hex().upper()})) == 200
        assert {post(gateway, form(frame)) for frame in rest} == {200}
        result = gateway.result()
    assert (result.text, result.message.sender) == (WORDS, IMEI)
    assert gateway.gateway.counts.refused_frames == 0


def test_posts_are_answered_while_the_recogniser_is_busy():
    done = Event()
    with running_gateway(LINK, outputs=[lambda _: done.wait(PATIENCE)]) as gateway:
        statuses = {post(gateway, form(frame)) for number in range(3) for frame in frames_of(number=number)}
        assert statuses == {200}
        assert gateway.idle
        done.set()
        assert [gateway.result().text for _ in range(3)] == [WORDS] * 3


def test_cloudloops_messages_are_read():
    identity = {"hardware": {"type": "HARDWARE_TYPE_ROCKBLOCK", "imei": IMEI}}
    message = base64.b64encode(b"\xfb\xff frame").decode()
    with listening(LINK) as (link, heard):
        gateway = SimpleNamespace(link=link)
        assert post(gateway, json.dumps({"identity": {}, "sbd": {"imei": IMEI}, "message": message})) == 200
        assert post(gateway, json.dumps({"identity": identity, "imt": {}, "message": message})) == 200
        assert post(gateway, json.dumps({"identity": identity})) == 200
        assert post(gateway, json.dumps({"identity": identity, "message": "<b>"})) == 400
        assert post(gateway, json.dumps({"identity": 5, "sbd": "x"})) == 400
    assert heard == [(IMEI, b"\xfb\xff frame")] * 2


def test_chunked_bodies_are_read_and_a_client_that_asks_may_continue():
    body = form(b"frame").encode()
    with listening(LINK) as (link, heard):
        assert post(SimpleNamespace(link=link), iter([body[:9], body[9:]])) == 200
        with socket.create_connection(("127.0.0.1", link.address.port), PATIENCE) as client:
            client.sendall(b"POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body))
            assert client.recv(100).startswith(b"HTTP/1.1 100 ")
            client.sendall(body)
            assert client.recv(100).startswith(b"HTTP/1.1 200 ")
    assert heard == [(IMEI, b"frame")] * 2


def test_a_gateway_with_no_room_says_so_in_time(monkeypatch):
    monkeypatch.setattr("dsr.links.rockblock._WAIT_SECONDS", 0.2)
    has_room = Event()
    with listening(LINK) as (link, heard):
        gateway = SimpleNamespace(link=link)
        assert post(gateway, form(b"")) == 200
        accept = link._accept
        link._accept = lambda *arrival: has_room.wait(PATIENCE) and accept(*arrival)
        assert [post(gateway, form(frame)) for frame in (b"one", b"two")] == [503, 503]
        monkeypatch.undo()
        has_room.set()
        assert post(gateway, form(b"two")) == 200
    assert [frame for _, frame in heard] == [b"one", b"two"]


def test_bad_requests_are_refused():
    bodies = ["", "imei=1", "imei=1&data=xyz", "imei=<b>&data=00", '{"imei": 1, "data": 5}', '{"a":' * 3000, b"\xff"]
    with running_gateway(f"{LINK}/iridium") as gateway:
        assert {post(gateway, body, "/iridium") for body in bodies} == {400}
        assert post(gateway, form(b"\0"), "/elsewhere") == 404
        assert post(gateway, form(b"\0"), "/iridium", Origin="http://localhost") == 403
        assert post(gateway, "", "/iridium", **{"Content-Length": "999999"}) == 413


def test_a_token_is_required_over_tls_and_never_logged(tmp_path, capfd):
    certificate, key = self_signed(tmp_path)
    tls = ssl.create_default_context(cafile=certificate)
    first, *rest = map(form, frames_of())
    with running_gateway(LINK, access=HttpAccess(TOKEN, certificate, key)) as gateway:
        assert post(gateway, first, tls=tls) == post(gateway, first, f"/?token={TOKEN}x", tls) == 401
        assert post(gateway, first, tls=tls, Authorization=f"Bearer {TOKEN}") == 200
        assert {post(gateway, body, f"/?token={TOKEN}", tls) for body in rest} == {200}
        assert gateway.result().text == WORDS
    assert gateway.gateway.counts.repeated_frames == 0
    assert TOKEN not in str(capfd.readouterr())


def test_any_address_but_loopback_needs_a_token(monkeypatch):
    monkeypatch.delattr("socket.create_server")
    with pytest.raises(DsrError, match="needs a token"):
        link_for("rockblock://0.0.0.0:0").open(listening=True)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"transmit_time": "26-01-31 10:41:00"}, 1769856060),
        ({"transmit_time": "2026-01-31T10:41:00Z"}, 1769856060),
        ({"receivedAt": {"year": 2026, "month": 1, "day": 31, "hour": 10, "minute": 41}}, 1769856060),
        ({"transmit_time": "soon"}, None),
    ],
)
def test_a_frame_has_the_time_of_its_satellite_session(fields, expected):
    with listening(LINK) as (link, _):
        assert post(SimpleNamespace(link=link), json.dumps({"imei": IMEI, "data": "00"} | fields)) == 200
    assert link.first_heard == expected
