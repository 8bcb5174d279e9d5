"""The built-in clients of a70ae63 never change, and the models, checkpoints and streams that it stored still open."""

import json
import re
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path

import pytest

from dsr import load_client, load_server
from dsr.recognizer.built_in import model_path
from dsr.recognizer.defaults import unpack
from dsr.wire.stream import Packet, Stream

STORED = Path(__file__).parents[1] / "fixtures" / "a70ae63"
CLIENTS = json.loads((STORED / "clients.json").read_text())
SENTENCE = "please open the (front|flight) door"  # whisper-tiny hears the latter in this synthetic voice
DIGITS = "SIX NINE NINE ONE"


@pytest.mark.parametrize("name", CLIENTS)
def test_a_released_client_has_its_files_and_its_contract(name):
    files = {path.name: sha256(path.read_bytes()).hexdigest() for path in (model_path(name) / "client").iterdir()}
    assert files == CLIENTS[name]["sha256"]
    assert asdict(load_client(name).contract) == CLIENTS[name]["contract"]


@pytest.mark.parametrize("name", CLIENTS)
def test_a_released_client_sends_the_stored_symbols_in_the_stored_bits(name):
    client = load_client(name)
    stored = Stream.load(STORED / name / "speech.dsr")
    expected = unpack(client.payload, client.fields, stored.packets)
    symbols = unpack(client.payload, client.fields, client.encode(STORED / "speech.flac").packets)
    assert symbols.shape == expected.shape
    assert (symbols == expected).mean() > 0.99  # another processor may round a rare value the other way
    payload = client.payload
    repacked = [Packet(old.frames, payload.pack(payload.unpack(old.payload, old.frames))) for old in stored.packets]
    assert tuple(repacked) == stored.packets


@pytest.mark.parametrize("suffix", ["", "-1"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("english", ["--grammar", STORED / "phrases.txt"]),
        pytest.param("dictation", ["--whisper", "tiny", "--language", "en"], marks=pytest.mark.whisper),
    ],
)
def test_a_stored_stream_and_message_of_a_built_in_model_give_their_words(dsr, monkeypatch, name, suffix, options):
    folder = STORED / f"{name}-1"
    assert re.search(SENTENCE, dsr("decode", name + suffix, folder / "speech.dsr", *options).out.lower())
    with (folder / "message.hex").open() as lines:
        monkeypatch.setattr("sys.stdin", lines)
        result = json.loads(dsr("gateway", name + suffix, "-", *options).out)
    assert re.match(SENTENCE, result["text"].lower())
    assert result["complete"]


def test_a_stored_model_keeps_its_grammar_tags_and_threshold():
    server = load_server(STORED / "tagged" / "model", "builtin")
    transcript = server.decode(STORED / "tagged" / "speech.dsr")
    assert (transcript, transcript.tags) == (DIGITS, ("6", "9", "9", "1", "end"))
    assert 0.5 < transcript.confidence <= 1
    assert not server.describe().facts["calibrated"]  # its calibration was of another score
    assert server.describe().decoding["threshold"] == 0.05


def test_a_stored_checkpoint_exports_to_a_model_that_reads_the_stored_stream(python_m, tmp_path):
    exported = python_m("dsr.export", f"checkpoint={STORED / 'tagged' / 'final.ckpt'}", f"out={tmp_path}/model")
    assert exported.status == 0, exported.err
    assert load_server(tmp_path / "model", "builtin").decode(STORED / "tagged" / "speech.dsr") == DIGITS
