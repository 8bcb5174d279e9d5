"""Real UDP, through a relay on loopback."""

import json
import shutil
import socket
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import islice
from urllib.parse import urlsplit

import numpy as np
import pytest
from live import PATIENCE, THIN_CLIENT, metric, outcome, serving, serving_object, started, without
from miniature import FEATURES, PHONES
from toy_live import ToyClient, ToyServer, speech, words_in
from websockets.sync.client import connect
from websockets.sync.server import serve

from dsr import load
from dsr.integers import ceil_div
from dsr.runtime.connection import Connection, Rtp
from dsr.runtime.protocol import ProtocolError
from dsr.wire.link import CONDITIONS, Link
from dsr.wire.rtp import Datagram, RtpSession


@contextmanager
def relay(url, lost=()):
    """Stands between client and server. Gives its URL and the datagrams that it sees, and drops the `lost`."""
    seen = []
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    udp.settimeout(0.2)

    def handle(client):
        with connect(url, proxy=None) as server:
            server.send(client.recv())
            ready = json.loads(server.recv())
            client.send(json.dumps(ready | {"rtp": ready["rtp"] | {"port": udp.getsockname()[1]}}))
            end = None
            while True:
                try:
                    seen.append(udp.recv(9999))
                except TimeoutError:
                    if end:
                        break
                    with suppress(TimeoutError):
                        end = client.recv(0)
                    continue
                if len(seen) - 1 not in lost:
                    udp.sendto(seen[-1], ("127.0.0.1", ready["rtp"]["port"]))
            server.send(end)
            for message in server:
                client.send(message)

    with udp, serve(handle, "127.0.0.1", 0) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{proxy.socket.getsockname()[1]}", seen


@pytest.fixture(scope="module")
def gaussians(train):
    model = train(PHONES, *FEATURES, "acoustic=gaussian", "hmm.passes=1")[0] / "model"
    with serving(model, "--jitter-ms", 500, command=without()) as server:
        yield model, server.url


@pytest.fixture(scope="module")
def posteriors(model):
    with serving(model, "--jitter-ms", 500) as server:
        yield model, server.url


def words_of(output):
    words = [word for line in output.splitlines() for word in json.loads(line)["words"]]
    return [(word["word"], word["start"], word["end"]) for word in words]


@pytest.mark.parametrize(
    ("system", "copies"), [("gaussians", []), ("posteriors", []), ("posteriors", ["--copies", "1,3"])]
)
def test_packets_dropped_by_a_relay_give_the_simulators_words(request, dsr, corpus, tmp_path, system, copies):
    model, url = request.getfixturevalue(system)
    audio = corpus / "test" / "test1.wav"
    trace = np.array(list(islice(Link(*CONDITIONS["c4"]).losses(np.random.default_rng(1)), 999)))
    trace[20:45] = True
    np.savetxt(tmp_path / "trace", trace, "%d")
    options = [audio, "--format", "json", "--packet-ms", "20", *copies]
    with relay(url, set(np.flatnonzero(trace))) as (through, _):
        live = subprocess.check_output([*THIN_CLIENT, "stream", model, through, *options, "--rtp"], timeout=PATIENCE)
    simulated = words_of(dsr("decode", model, *options, "--link", tmp_path / "trace").out)
    assert words_of(live) == simulated != words_of(dsr("decode", model, *options).out)
    assert words_of(dsr("stream", model, url, *options, "--link", tmp_path / "trace").out) == simulated


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_packets_as_rtp_with_the_frame_pairs_of_rfc_3557(gaussians, corpus, tmp_path):
    model, url = gaussians
    audio = corpus / "test" / "test0.wav"
    with relay(url) as (through, seen):
        subprocess.run([*THIN_CLIENT, "stream", model, through, audio, "--rtp"], check=True, timeout=PATIENCE)
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)  # pcap, raw IP
    for data in seen:
        capture += struct.pack("<IIII", 0, 0, 28 + len(data), 28 + len(data))
        capture += struct.pack("!BBHIBBH", 0x45, 0, 28 + len(data), 0, 64, 17, 0) + 2 * socket.inet_aton("127.0.0.1")
        capture += struct.pack("!HHHH", 5006, 5004, 8 + len(data), 0) + data
    (tmp_path / "capture").write_bytes(capture)
    fields = "-e rtp.version -e rtp.p_type -e rtp.seq -e rtp.timestamp -e rtp.payload -e rtp.ext.rfc5285.data"
    command = ["tshark", "-r", tmp_path / "capture", "-d", "udp.port==5004,rtp", "-T", "fields", *fields.split()]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    version, kind, sequence, timestamp, payloads, ends = zip(*rows, strict=True)
    stream = load(model).client.encode(audio)
    assert set(version) == {"2"}
    assert set(kind) == {"96"}
    assert len(rows) == ceil_div(stream.frames, 8) + 1
    assert set(np.diff(np.array(sequence, int)) % 2**16) == {1}
    assert set(np.diff(np.array(timestamp, int)) % 2**32) == {4 * 160}
    assert bytes.fromhex("".join(payloads).replace(":", "")) == stream.packets[0].payload + bytes(12)
    assert int(ends[-1].replace(":", ""), 16) == stream.frames


def test_datagrams_count_only_from_the_connections_own_address(posteriors):
    model, url = posteriors
    client = load(model).client
    dropped = metric(url, "dsr_dropped_datagrams_total")
    with started(url, client, rtp={"packet_frames": 2}) as (websocket, ready):
        session = RtpSession(*(ready["rtp"][name] for name in ("ssrc", "sequence", "timestamp")))
        for number, host in enumerate([urlsplit(url).hostname, "127.0.0.2"]):
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.bind((host, 0))
                udp.sendto(session.pack(Datagram(number, bytes(9)), 160), ("127.0.0.1", ready["rtp"]["port"]))
        websocket.send('{"type": "end", "frames": 4}')
        assert outcome(websocket)[1] == {"type": "done", "frames": 4, "lost_frames": 2}
    assert metric(url, "dsr_dropped_datagrams_total") == dropped + 1


def over_rtp(url, frames, lost, copies=(), packet_frames=4):
    """The words and the count of lost frames, when the link drops the packets for which `lost` is true."""
    trace = tuple(lost(number) for number in range(len(frames)))
    with Connection(ToyClient(), url, rtp=Rtp(copies, Link(trace=trace)), packet_frames=packet_frames) as connection:
        connection.send(frames)
        return list(connection.finish().words), connection.lost_frames


@pytest.fixture(scope="module")
def toy_url():
    with serving_object(ToyServer(), max_speed=200, jitter_ms=500) as url:
        yield url


def test_a_payload_that_knows_nothing_of_copies_is_mended_by_whole_ones(toy_url):
    frames = speech(0, 5)
    assert over_rtp(toy_url, frames, lambda number: number % 3 == 1, copies=(1,)) == (words_in(frames), 0)


@pytest.mark.parametrize(("frames", "packet_frames"), [(20, 4), (2700, 4), (3100, 1)])
def test_blocked_udp_is_named_whatever_the_streams_length(toy_url, frames, packet_frames):
    with pytest.raises(ProtocolError, match="let UDP through to port") as refusal:
        over_rtp(toy_url, [1] * frames, lambda _: True, packet_frames=packet_frames)
    assert refusal.value.code == "udp"


def test_a_live_stream_whose_udp_is_blocked_is_told_so():
    rtp = {"packet_frames": 4}
    with serving_object(ToyServer(), idle_seconds=0.2) as url, started(url, ToyClient(), rtp=rtp) as (websocket, _):
        assert "UDP" in outcome(websocket)[1]["message"]


def test_an_outage_gives_no_words_and_is_not_taken_for_haste(toy_url):
    frames = [1] * 8 + [5] * 2800 + [2] * 8 + [5] * 400  # the first outage is nearly twice the burst
    words, lost_frames = over_rtp(toy_url, frames, lambda number: 5 in frames[4 * number : 4 * number + 4])
    assert [word.text for word in words] == ["w1", "w2"]
    assert lost_frames == 3200
