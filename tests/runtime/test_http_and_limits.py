"""HTTP as probes and proxies speak it, and the bounds on what one connection can take."""

import json
import logging
import random
import socket
import tracemalloc
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import pytest
from live import PATIENCE, finish, get, metric, outcome, serving_object, started, wait_until
from toy_live import ToyClient, ToyServer, packets_of
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from dsr import DsrError
from dsr.runtime.connection import Connection
from dsr.wire.rtp import Datagram, RtpSession

TOKEN = "a-token-of-good-length"
UPGRADE = (
    b"GET /v1/stream HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@pytest.fixture(scope="module")
def url():
    with serving_object(ToyServer(), max_message_bytes=1000) as url:
        yield url


def tcp_to(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), PATIENCE)


def answer_to(url, request):
    with tcp_to(url) as connection:
        connection.sendall(request)
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    return head.decode(), body


@contextmanager
def peak_memory_under(size):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("request_head", "status", "body"),
    [
        (b"GET /health HTTP/1.0", 200, b"ok\n"),
        (b"HEAD /health HTTP/1.0", 200, b""),
        (b"HEAD /health?probe=1 HTTP/1.1\r\nHost: localhost", 200, b""),
        (b"HEAD /elsewhere HTTP/1.1\r\nHost: localhost", 404, b""),
        (b"GET /v1/stream HTTP/1.1\r\nHost: localhost", 426, None),
        (b"OPTIONS / HTTP/1.0", 405, None),
        (b"GET", 400, None),
        (b"\r\nGET /health HTTP/1.1\r\nHost: localhost", 200, b"ok\n"),
        (b"GET http://localhost/health HTTP/1.1\r\nHost: localhost", 200, b"ok\n"),
        (b"GET http://[/health HTTP/1.1\r\nHost: localhost", 400, None),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: h2c", 404, None),  # it has no page
        (b"GET /metrics HTTP/1.1\r\nHost: rebound.example", 403, None),
        (b"GET /health HTTP/1.1\r\nHost: probe.example", 200, b"ok\n"),
        (UPGRADE.strip().replace(b"GET", b"HEAD"), 400, b""),
        (UPGRADE.strip().replace(b"HTTP/1.1", b"HTTP/1.0"), 400, None),
        (UPGRADE.strip().replace(b"Host: localhost\r\n", b""), 400, None),
        (b"GET /health HTTP/1.1\r\nCookie: " + b"a" * 33_000, 431, None),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_every_request_gets_an_answer(url, request_head, status, body):
    head, received_body = answer_to(url, request_head + b"\r\n\r\n")
    assert head.startswith(f"HTTP/1.1 {status} ")
    assert body in (None, received_body)


def test_an_old_websocket_version_is_told_the_right_one(url):
    assert "Sec-WebSocket-Version: 13" in answer_to(url, UPGRADE.replace(b"Version: 13", b"Version: 8"))[0]


def test_a_program_may_reach_the_stream_by_any_name_and_bad_utf8_ends_it_at_once(url):
    with tcp_to(url) as connection:
        connection.sendall(UPGRADE.replace(b"localhost", b"proxy.example"))
        assert connection.recv(1000).startswith(b"HTTP/1.1 101 ")
        connection.sendall(Frame(Opcode.TEXT, b"\xff", fin=False).serialize(mask=True))
        close = connection.recv(1000)
    assert (close[0], int.from_bytes(close[2:4], "big")) == (0x88, 1007)


def test_a_token_is_asked_for_and_taken_as_the_rfcs_say():
    with serving_object(ToyServer(), token=TOKEN) as url:
        assert "WWW-Authenticate: Bearer" in answer_to(url, b"GET /metrics HTTP/1.0\r\n\r\n")[0]
        assert get(url, "/metrics", Authorization=f"bearer {TOKEN}")[0] == 200


def test_no_error_or_log_shows_a_token(url, caplog):
    address = urlsplit(url).netloc
    caplog.set_level(logging.DEBUG)
    for wrong_url, token in [
        (f"ws://{address}/?token={TOKEN}#fragment", None),
        (f"ws://{address}/#token={TOKEN}", None),
        (f"ws://{TOKEN}@{address}/", None),
        (f"ws://me:{TOKEN}@{address}/elsewhere", None),
        (f"ws://127.0.0.1:token={TOKEN}", None),
        (f"ws://[::1?token={TOKEN}", None),
        (f"ws:///?token={TOKEN}", None),
        (f"http://{address}/?token={TOKEN}", None),
        (f"{url}/elsewhere?token={TOKEN}", TOKEN),
        (url, f"{TOKEN}\n"),
    ]:
        with pytest.raises(DsrError) as refusal:
            Connection(ToyClient(), wrong_url, token=token)
        assert TOKEN not in str(refusal.value)
    assert TOKEN not in caplog.text


@pytest.mark.parametrize("oversized", [bytes(1001), bytes(1_000_000), [bytes(600), bytes(600)]], ids=len)
def test_an_oversized_message_ends_the_stream_after_its_words_so_far(url, oversized):
    with started(url, ToyClient(), partials=False) as (websocket, _):
        websocket.send(packets_of([1] * 4)[0].to_message())
        try:
            websocket.send(oversized)
        except ConnectionClosed:
            assert isinstance(oversized, list)
        assert json.loads(websocket.recv(PATIENCE))["text"] == "w1"
        with pytest.raises(ConnectionClosed) as closed:
            websocket.recv(PATIENCE)
    assert closed.value.rcvd.code == 1009


def test_fragments_are_joined_and_pings_answered(url):
    with started(url, ToyClient()) as (websocket, _):
        websocket.send([b"\x04\x01", b"\x01\x02\x02"])
        assert websocket.ping().wait(PATIENCE)
        websocket.send(['{"type": "end", ', '"frames": 4}'])
        assert outcome(websocket)[0] == "w1 w2"


def test_a_client_that_pings_and_never_reads_is_not_read_from(url):
    pings = Frame(Opcode.PING, bytes(125)).serialize(mask=True) * 500
    with tcp_to(url) as connection, started(url, ToyClient()) as (other, _):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.sendall(UPGRADE)
        connection.settimeout(1)
        with peak_memory_under(2e6), pytest.raises(TimeoutError):
            for _ in range(1000):
                connection.sendall(pings)
        assert finish(other, packets_of([1] * 4))[0] == "w1"


@pytest.mark.parametrize(("datagrams", "code"), [(0, "udp"), (1, "rate")])
def test_an_end_after_hours_that_were_never_sent_takes_no_memory(url, datagrams, code):
    with started(url, ToyClient(), rtp={"packet_frames": 1024}) as (websocket, ready), peak_memory_under(4e6):
        offer = ready["rtp"]
        session = RtpSession(offer["ssrc"], offer["sequence"], offer["timestamp"])
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            for number in range(datagrams):
                udp.sendto(session.pack(Datagram(number, bytes(1024)), 0), ("127.0.0.1", offer["port"]))
        websocket.send('{"type": "end", "frames": 3072000}')
        words, error = outcome(websocket)
    assert (words, error["code"]) == ("", code)


def test_damaged_requests_and_frames_end_their_connection_and_nothing_else(url, caplog):
    start = json.dumps({"type": "start", "version": 1, "resume": {}, **vars(ToyClient.contract)})
    frames = [
        Frame(Opcode.TEXT, start.encode()),
        Frame(Opcode.BINARY, b"\x04\x01", fin=False),
        Frame(Opcode.PING, b""),
        Frame(Opcode.CONT, b"\x01\x01\x01"),
        Frame(Opcode.TEXT, b'{"type": "end", "frames": 4}'),
    ]
    intact = UPGRADE + b"".join(frame.serialize(mask=True) for frame in frames)
    rng = random.Random(0)
    for _ in range(300):
        place = rng.randrange(len(intact))
        damaged = intact[:place] + rng.randbytes(rng.randrange(3)) + intact[place + rng.choice([1, 2, 999]) :]
        with tcp_to(url) as connection, suppress(ConnectionError):
            connection.sendall(damaged)
            connection.shutdown(socket.SHUT_WR)
            connection.makefile("rb").read()
    wait_until(lambda: metric(url, "dsr_open_streams") == 0)
    assert not caplog.records
