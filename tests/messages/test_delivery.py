"""Small runs of scripts/benchmarks/delivery.py, and receipts over a real broker."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from link_peers import Mosquitto, own_environment  # noqa: F401
from voice_messages import KEY, MODEL, SPEECH, WORDS, running_gateway

from dsr.messages.cipher import Cipher
from dsr.messages.listener import Listener

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmarks")
    delivery = import_module("delivery")


def test_no_two_messages_are_mixed_and_none_is_lost_whose_frames_came():
    values = delivery.mixing(2000, senders=8)
    assert (values["mixed"], values["lost"]) == (0, 0)
    assert 1000 < values["enough_came"] < values["messages"]


def test_the_simulation_notices_frames_that_only_a_number_binds(monkeypatch):
    monkeypatch.setattr("dsr.messages.framing.message_id", lambda number, _: number % 32 << 1)
    assert delivery.mixing(400, senders=8)["mixed"] > 0


@pytest.mark.parametrize(("seconds", "max_bytes"), [(2, 231), (8, 50)])
def test_receipts_deliver_as_much_as_parity_in_less_time(seconds, max_bytes):
    values = delivery.receipts(seconds, max_bytes, 200)
    assert values["whole"] >= values["confirmed"] >= 99
    assert values["on_air"] < values["parity_on_air"]


@pytest.mark.links
def test_a_gateway_that_is_killed_and_started_wrongly_ends_up_delivering_every_message():
    done = subprocess.run([sys.executable, delivery.__file__, "kills", "9"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "'messages': 27, 'lost': 0, 'ids': 27" in done.stdout


@pytest.mark.links
@pytest.mark.parametrize("key", [None, KEY])
def test_a_sender_repeats_only_what_the_receipt_lacks(dsr, tmp_path, monkeypatch, key):
    heard = []
    accept = Listener._accept

    def lose_the_second(listener, sender, data, *time):
        heard.append(data)
        if len(heard) != 2:
            accept(listener, sender, data, *time)

    monkeypatch.setattr(Listener, "_accept", lose_the_second)
    if key:
        monkeypatch.setenv("DSR_KEY", key)
    with Mosquitto(tmp_path, "allow_anonymous true") as broker:
        link = f"mqtt://127.0.0.1:{broker.port}"
        with running_gateway(link, cipher=key and Cipher.from_hex(key, "key")) as gateway:
            sent = dsr("send", MODEL, f"{link}?name=ann", SPEECH, "--max-bytes", 50, "--receipt")
            result = gateway.result().fields()
    assert "has the whole message. Frames sent again: 1." in sent.err
    assert heard[-1] == heard[1]
    assert len(heard) == result["frames"] + 1
    assert (result["text"], result["sender"], result.get("sender_verified")) == (WORDS, "ann", key and True)


@pytest.mark.links
def test_a_sender_that_gets_no_receipt_fails(dsr, tmp_path, monkeypatch):
    monkeypatch.setattr("dsr.messages.transmitter.Transmitter._wait", lambda *_: 0.001)
    with Mosquitto(tmp_path, "allow_anonymous true") as broker:
        link = f"mqtt://127.0.0.1:{broker.port}"
        with running_gateway(link, cipher=Cipher.from_hex(KEY, "key")):
            assert "may not have arrived" in dsr("send", MODEL, link, SPEECH, "--receipt").error
