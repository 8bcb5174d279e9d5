"""MQTT, through a real Mosquitto."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread

import pytest
from link_peers import (  # noqa: F401
    SPOKEN,
    Mosquitto,
    copy_bytes,
    listening,
    own_environment,
    recording,
    self_signed,
    sending,
    warnings_given,
)
from voice_messages import MODEL, PATIENCE, SPEECH, WORDS, running_gateway, wait_until

from dsr.errors import DsrError
from dsr.links.kinds import link_for
from dsr.links.publisher import Publisher

pytestmark = pytest.mark.links


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true") as running:
        yield running


@contextmanager
def subscriber(port, topic):
    """A client with a persistent session. Yields the function that gives its next message."""
    from paho.mqtt.client import CallbackAPIVersion, Client

    events = SimpleQueue()
    client = Client(CallbackAPIVersion.VERSION2, client_id=topic, clean_session=False)
    client.on_message = lambda _client, _user, message: events.put(message.payload.decode())
    client.on_subscribe = lambda *_: events.put(None)
    client.connect("127.0.0.1", port)
    client.subscribe(topic, qos=1)
    client.loop_start()
    try:
        events.get(timeout=PATIENCE)
        yield partial(events.get, timeout=PATIENCE)
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.speech
def test_speech_crosses_the_broker_and_its_text_comes_back(dsr, broker, recording):  # noqa: F811
    link = f"mqtt://127.0.0.1:{broker.port}/field/voice"
    with running_gateway(link, reply=True) as gateway, subscriber(broker.port, "field/voice/ann/text") as reply:
        assert dsr("send", MODEL, f"{link}?name=ann", recording, "--max-bytes", 50).status == 0
        assert gateway.result().message.sender == "ann"
        assert reply() == SPOKEN


def test_the_broker_keeps_what_comes_while_the_gateway_is_down(dsr, broker):
    link = f"mqtt://127.0.0.1:{broker.port}"
    with running_gateway(link):
        pass
    assert dsr("send", MODEL, link, SPEECH, "--max-bytes", 40).status == 0
    with running_gateway(link) as gateway:
        assert gateway.result().text == WORDS


def test_the_link_and_the_results_outlast_a_restart_of_the_broker(dsr, broker):
    link = f"mqtt://127.0.0.1:{broker.port}"
    with (
        Publisher(f"{link}/words") as publisher,
        running_gateway(link, outputs=[lambda result: publisher.publish(result.text)]) as gateway,
        subscriber(broker.port, "words") as published,
    ):
        broker.stop()
        broker.start()
        wait_until(lambda: gateway.connections == 2)
        assert dsr("send", MODEL, f"{link}?name=bob", SPEECH).status == 0
        assert published() == WORDS


def test_a_gateway_can_answer_a_sender_on_a_topic_with_an_at_sign(broker):
    topic = f"mqtt://127.0.0.1:{broker.port}/ann@field"
    with listening(topic) as (gateway, heard), sending(f"{topic}?name=ann", answers=True) as link:
        link.send(b"frame")
        wait_until(lambda: heard)
        gateway.reply("ann", "text")
        gateway.send_back("bob", b"to another")
        gateway.send_back("ann", b"answer")
        assert link.receive(PATIENCE) == b"answer"
    assert heard == [("ann", b"frame")]


@pytest.mark.parametrize("login", ["ann:sesame@", "ann:se/sa/me@", "ann:sesame?@", "sesame@"])
def test_a_login_in_the_address_is_refused_and_not_shown(login):
    with pytest.raises(DsrError, match="environment") as refusal:
        link_for(f"mqtt://{login}127.0.0.1/dsr")
    assert "sesame" not in str(refusal.value)


def test_a_frame_that_the_broker_forbids_or_drops_is_an_error(dsr, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite open/#\n")
    with Mosquitto(tmp_path, "allow_anonymous true", f"acl_file {tmp_path}/acl") as broker:
        link = f"mqtt://127.0.0.1:{broker.port}"
        assert "Not authorized" in dsr("send", MODEL, f"{link}/shut", SPEECH).error
        assert "no gateway" in dsr("send", MODEL, f"{link}/open", SPEECH).error


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
def test_a_broker_without_version_5_is_spoken_to_in_the_older(broker, refusal):
    def relay():
        with suppress(OSError):
            while True:
                with old.accept()[0] as client:
                    versions.append(client.recv(100, socket.MSG_PEEK).partition(b"MQTT")[2][0])
                    if versions[-1] == 5:
                        os.read(client.fileno(), 1000)
                        client.sendall(refusal)
                        continue
                    with socket.create_connection(("127.0.0.1", broker.port)) as real:
                        copy_bytes(client.fileno(), real.fileno())
                        copy_bytes(real.fileno(), client.fileno())

    versions = []
    with socket.create_server(("127.0.0.1", 0)) as old:
        Thread(target=relay, daemon=True).start()
        address = f"mqtt://127.0.0.1:{old.getsockname()[1]}?name=ann"
        with listening(address) as (_, heard), sending(address) as link:
            link.send(b"frame")
            assert wait_until(lambda: heard) == [("ann", b"frame")]
        old.shutdown(socket.SHUT_RDWR)
    assert versions == [5, 4, 5, 4]


def test_a_gateway_says_when_the_broker_may_have_lost_frames(tmp_path, warnings_given):  # noqa: F811
    with Mosquitto(tmp_path, "allow_anonymous true", "persistence false", "set_tcp_nodelay true") as broker:
        address = f"mqtt://127.0.0.1:{broker.port}"
        with listening(address):
            pass
        with sending(address) as link:
            for _ in range(1100):
                link.send(b"frame")
        with listening(address) as (gateway, heard):
            wait_until(lambda: warnings_given)
            assert len(heard) < 1100
            broker.stop()
            broker.start()
            gateway.close()
            gateway.open(listening=True)
    overflow, forgotten = warnings_given
    assert "max_queued_messages" in overflow
    assert "persistence" in forgotten


def test_a_broker_that_keeps_nothing_is_reported(tmp_path, warnings_given):  # noqa: F811
    with Mosquitto(tmp_path, "allow_anonymous true", "max_qos 0") as broker, listening(f"mqtt://:{broker.port}"):
        assert "QoS 0" in warnings_given[0]


def test_results_have_a_login_of_their_own(tmp_path, monkeypatch, warnings_given):  # noqa: F811
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "home", "sesame"], check=True)
    monkeypatch.setenv("DSR_MQTT_USERNAME", "radio")
    with Mosquitto(tmp_path, f"password_file {tmp_path}/passwords") as broker:
        address = f"mqtt://127.0.0.1:{broker.port}/words"
        with pytest.raises(DsrError, match="DSR_MQTT_PASSWORD"), Publisher(address):
            pass
        monkeypatch.setenv("DSR_PUBLISH_USERNAME", "home")
        monkeypatch.setenv("DSR_PUBLISH_PASSWORD", "sesame")
        with Publisher(address) as publisher:
            publisher.publish("one")
            publisher.publish("two")
    assert ["nothing subscribes" in warning for warning in warnings_given] == [True]


def test_secret_words_leave_the_machine_only_over_tls():
    """A publisher connects only when it is entered, which none of these is."""
    with pytest.raises(DsrError, match="--allow-plain"):
        Publisher("mqtt://broker.invalid", secret=True)
    Publisher("mqtt://broker.invalid", secret=True, allow_plain=True)
    Publisher("mqtts://broker.invalid", secret=True)
    Publisher("mqtt://localhost", secret=True)


def test_tls_and_a_password_come_from_the_environment_and_are_never_shown(dsr, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path)
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "ann", "open-sesame"], check=True)
    settings = [f"certfile {certificate}", f"keyfile {key}", f"password_file {tmp_path}/passwords"]
    with Mosquitto(tmp_path, *settings) as broker:
        link = f"mqtts://127.0.0.1:{broker.port}"
        monkeypatch.setenv("DSR_MQTT_USERNAME", "ann")
        monkeypatch.setenv("DSR_MQTT_PASSWORD", "shut-sesame")
        untrusted = dsr("send", MODEL, link, SPEECH)
        monkeypatch.setenv("DSR_MQTT_CA_FILE", str(certificate))
        unauthorised = dsr("send", MODEL, link, SPEECH)
        monkeypatch.setenv("DSR_MQTT_PASSWORD", "open-sesame")
        with running_gateway(link) as gateway:
            sent = dsr("send", MODEL, link, SPEECH)
            assert gateway.result().text == WORDS
    assert "certificate" in untrusted.error
    assert "DSR_MQTT_PASSWORD" in unauthorised.error
    assert "sesame" not in untrusted.err + unauthorised.err + sent.err


def test_a_frame_that_the_broker_kept_has_the_time_at_which_it_was_sent(broker):
    address = f"mqtt://127.0.0.1:{broker.port}"
    with listening(address):
        pass
    with sending(address) as link:
        before = time.time()
        link.send(b"frame")
    time.sleep(3)
    with listening(address) as (gateway, heard):
        wait_until(lambda: heard)
    assert before - 1.5 < gateway.first_heard < time.time() - 1.5  # the broker counts whole seconds
