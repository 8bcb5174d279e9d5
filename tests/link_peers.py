"""The other ends of the links. All run on this machine, on loopback or a pseudo-terminal."""

import getpass
import os
import shutil
import socket
import subprocess
import time
import tty
from contextlib import contextmanager, suppress
from threading import Thread

import numpy as np
import pytest
import soundfile
from voice_messages import PATIENCE, free_port, wait_until

from dsr.links.airtime import LoraSetting
from dsr.links.base import opened
from dsr.links.kinds import link_for

SPOKEN = "SIX NINE TWO ONE"


@pytest.fixture(autouse=True)
def own_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    logins = [f"DSR_{use}_{name}" for use in ("MQTT", "PUBLISH") for name in ("USERNAME", "PASSWORD", "CA_FILE")]
    for name in ("DSR_KEY", "DSR_TOKEN", *logins):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def warnings_given(monkeypatch):
    """The list of dsr's warnings, which grows as they are logged."""
    given = []
    monkeypatch.setattr("dsr.console.log.warning", lambda text, *values: given.append(text % values))
    return given


@contextmanager
def listening(address):
    """Opens a gateway's link. Yields it, and the list of senders and frames that it has heard so far.

    The link's `first_heard` is the time that came with the latest.
    """
    link = link_for(address)
    heard = []

    def accept(sender, frame, first_heard=None):
        link.first_heard = first_heard
        heard.append((sender, frame))

    def listen():
        with suppress(Exception):  # closing the link ends it
            link.listen(accept)

    with opened(link, listening=True):
        Thread(target=listen, daemon=True).start()
        yield link, heard


@contextmanager
def sending(address, lora=None, answers=False):
    link = link_for(address)
    link.use_lora(lora and LoraSetting.parse(lora))
    if answers:
        link.expect_answers()
    with opened(link, listening=False):
        yield link


@pytest.fixture
def recording(data, tmp_path):
    """A person says `SPOKEN`: four of FSDD's recordings, with pauses and a little noise."""
    digits = [soundfile.read(data / "fsdd" / "recordings" / f"{digit}_nicolas_0.wav")[0] for digit in (6, 9, 2, 1)]
    samples = np.pad(np.concatenate([np.pad(digit, 1200) for digit in digits]), 2000)
    soundfile.write(tmp_path / "spoken.wav", samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)), 8000)
    return tmp_path / "spoken.wav"


def self_signed(folder):
    certificate = folder / "certificate.pem"
    key = folder / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *names, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


@contextmanager
def pseudo_terminal():
    """Yields the descriptor of the far end, and the serial port's path."""
    far, near = os.openpty()
    tty.setraw(near)
    try:
        yield far, os.ttyname(near)
    finally:
        os.close(near)
        os.close(far)


def copy_bytes(source, target):
    """From one descriptor to another, in the background, on copies of both."""

    def copy(source, target):
        with suppress(OSError):
            while data := os.read(source, 4096):
                os.write(target, data)
        os.close(source)
        os.close(target)

    Thread(target=copy, args=(os.dup(source), os.dup(target)), daemon=True).start()


class Mosquitto:
    """A broker that keeps its sessions when it is stopped and started again."""

    def __init__(self, folder, *settings):
        self.port = free_port()
        self._config = folder / "mosquitto.conf"
        common = [f"user {getpass.getuser()}", "persistence true", f"persistence_location {folder}/", "log_dest none"]
        self._config.write_text("\n".join([*common, f"listener {self.port} 127.0.0.1", *settings, ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self._process = subprocess.Popen([program, "-c", self._config])
        wait_until(self._answers)

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def _answers(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@contextmanager
def dire_wolf(folder, name):
    """A 1200 bit/s modem that hears its standard input, and plays into `NAME.raw`. Yields it, and its KISS descriptor.

    Its own KISS server listens on every interface, so it is given a serial port instead.
    """
    with pseudo_terminal() as (kiss, port):
        settings = [f"ADEVICE stdin file:{name}.raw,raw", "ARATE 22050", "MYCALL N0CALL", "MODEM 1200"]
        settings += ["FULLDUP ON", "AGWPORT 0", "KISSPORT 0", f"SERIALKISS {port}"]
        (folder / f"{name}.conf").write_text("\n".join([*settings, ""]))
        command = ["stdbuf", "-oL", "direwolf", "-t", "0", "-c", f"{name}.conf"]
        log = folder / f"{name}.log"
        with log.open("w") as out, subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=out) as modem:
            try:
                wait_until(lambda: port in log.read_text(errors="replace"))
                yield modem, kiss
            finally:
                modem.kill()


class MeshStandIn:
    """Nodes that speak Meshtastic's client protocol on TCP, made from the package's protobufs. There is no radio.

    They keep the firmware's rules. A packet must fit LoRa's 255 bytes, and 2.8 signs each broadcast that has room.
    A text within 2 s of the last is dropped with a status of success, and a routing error follows. The queue has 16
    slots, which fill while the radio is `busy`. `errors` are the node's answers to the next packets, and `routers`
    ignore private ports.
    """

    def __init__(self, *numbers):
        self.on_air = []
        self.packet_bytes = []
        self.firmware = "2.7.26.abcdef0"
        self.routers = set()
        self.errors = []
        self.busy = False
        self.clock = 0
        self._queued = []
        self._last_text = {}
        self._listeners = {number: socket.create_server(("127.0.0.1", 0)) for number in numbers}
        self._clients = {}
        for number in numbers:
            Thread(target=self._serve, args=(number,), daemon=True).start()

    def address(self, number):
        return f"meshtastic://127.0.0.1:{self._listeners[number].getsockname()[1]}"

    def has_client(self, number):
        return number in self._clients

    def cut(self, number):
        self._clients.pop(number).shutdown(socket.SHUT_RDWR)

    @property
    def free_slots(self):
        return 16 - len(self._queued)

    def empty_queue(self, number):
        self.busy = False
        while self._queued:
            self._transmit(*self._queued.pop(0))
        with suppress(OSError):
            self._tell(self._clients[number], queueStatus={"free": 16})

    def report_routing_error(self, number, packet_id, error):
        from meshtastic.protobuf import mesh_pb2

        payload = mesh_pb2.Routing(error_reason=error).SerializeToString()
        decoded = {"portnum": "ROUTING_APP", "request_id": packet_id, "payload": payload}
        self._tell(self._clients[number], packet={"from": number, "to": number, "decoded": decoded})

    def close(self):
        for listener in self._listeners.values():
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _serve(self, number):
        with suppress(OSError):
            while True:
                client, _ = self._listeners[number].accept()
                with client, client.makefile("rb") as stream, suppress(OSError):
                    self._converse(number, client, stream)

    def _converse(self, number, client, stream):
        from meshtastic.protobuf import mesh_pb2

        while octet := stream.read(1):
            if octet != b"\x94" or stream.read(1) != b"\xc3":
                continue
            request = mesh_pb2.ToRadio.FromString(stream.read(int.from_bytes(stream.read(2), "big")))
            if request.want_config_id:
                mode = "CORE_PORTNUMS_ONLY" if number in self.routers else "ALL"
                self._tell(client, my_info={"my_node_num": number})
                self._tell(client, metadata={"firmware_version": self.firmware})
                self._tell(client, config={"device": {"rebroadcast_mode": mode}})
                self._clients[number] = client
                self._tell(client, config_complete_id=request.want_config_id)
            elif request.HasField("packet"):
                self._take(number, client, request.packet)
            elif request.HasField("heartbeat"):
                self._tell(client, queueStatus={"free": self.free_slots})

    def _take(self, number, client, packet):
        is_text = packet.decoded.portnum == 1
        too_soon = is_text and time.monotonic() - self._last_text.get(number, -2) < 2
        error = 0 if too_soon else self._enqueue(number, packet)
        self._tell(client, queueStatus={"res": error, "free": self.free_slots, "mesh_packet_id": packet.id})
        self._tell(client, queueStatus={"free": self.free_slots, "mesh_packet_id": 1})  # for a packet of the node's own
        if too_soon:
            self.report_routing_error(number, packet.id, 38)
        elif is_text:
            self._last_text[number] = time.monotonic()

    def _enqueue(self, number, packet):
        setattr(packet, "from", number)
        packet.decoded.bitfield = 0
        broadcast = packet.to == 0xFFFFFFFF
        size = 16 + packet.decoded.ByteSize() + (0 if broadcast else 12)
        if broadcast and self.firmware >= "2.8" and size + 66 <= 255:
            size += 66
        error = self.errors.pop(0) if self.errors else 7 if size > 255 else 0 if self.free_slots else 32
        if not error and self.busy:
            self._queued.append((number, packet, size))
        elif not error:
            self._transmit(number, packet, size)
        return error

    def _transmit(self, number, packet, size):
        self.on_air.append(packet)
        self.packet_bytes.append(size)
        heard = type(packet).FromString(packet.SerializeToString())
        heard.rx_time = self.clock
        if packet.to != 0xFFFFFFFF:
            heard.channel = 0
            heard.pki_encrypted = True
        for other, client in list(self._clients.items()):
            ignores = other in self.routers and packet.decoded.portnum >= 256
            if other != number and packet.to in (0xFFFFFFFF, other) and not ignores:
                with suppress(OSError):
                    self._tell(client, packet=heard)

    def _tell(self, client, **fields):
        from meshtastic.protobuf import mesh_pb2

        data = mesh_pb2.FromRadio(**fields).SerializeToString()
        client.sendall(b"\x94\xc3" + len(data).to_bytes(2, "big") + data)
