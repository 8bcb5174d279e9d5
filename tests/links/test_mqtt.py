"""MQTT, through a real Mosquitto."""

import json
import subprocess
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue

import pytest
from link_peers import SPOKEN, Mosquitto, own_environment, recording, self_signed  # noqa: F401
from voice_messages import MODEL, PATIENCE, SPEECH, WORDS, running_gateway, wait_until

from dsr.links.base import opened
from dsr.links.kinds import link_for
from dsr.messages.outputs import publish_json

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
    results = link_for(f"{link}/words")
    with (
        opened(results, listening=False),
        running_gateway(link, outputs=[partial(publish_json, results)]) as gateway,
        subscriber(broker.port, "words") as published,
    ):
        broker.stop()
        broker.start()
        wait_until(lambda: gateway.connections == 2)
        assert dsr("send", MODEL, f"{link}?name=bob", SPEECH).status == 0
        result = json.loads(published())
    assert (result["sender"], result["text"]) == ("bob", WORDS)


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
