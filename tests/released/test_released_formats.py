"""The bits and words that the models, checkpoints and streams of format version 1 give."""

import json
from hashlib import sha256

import pytest
from release import (
    FIXTURES,
    SYSTEMS,
    assert_includes,
    buzz,
    dsr_command,
    loaded,
    model_folder,
    module_command,
    output_of,
    recorded,
    stream_file,
    timed_words,
)

import dsr
from dsr.wire.stream import Packet, Stream

EXPECTED = recorded("fixtures")
each_system = pytest.mark.parametrize("system", SYSTEMS)


def test_the_fixtures_are_the_released_files():
    hashes = {name: sha256((FIXTURES / name).read_bytes()).hexdigest()[:16] for name in EXPECTED["files"]}
    assert hashes == EXPECTED["files"]


@each_system
@pytest.mark.parametrize("engine", ["builtin", pytest.param("k2", marks=pytest.mark.k2)])
def test_a_stored_stream_decodes_to_its_words_and_times(system, engine):
    transcript = dsr.load_server(model_folder(system), engine=engine).decode(stream_file(system))
    assert transcript == json.loads((FIXTURES / system / "words.json").read_text())
    assert timed_words(transcript) == EXPECTED[system]["words"]


@each_system
def test_repacking_a_stored_stream_gives_its_bytes(system):
    stream = Stream.load(stream_file(system))
    payload = loaded(system).client.payload
    packets = [Packet(old.frames, payload.pack(payload.unpack(old.payload, old.frames))) for old in stream.packets]
    assert Stream(stream.contract, tuple(packets)).to_bytes() == stream_file(system).read_bytes()


@each_system
def test_audio_encodes_to_the_recorded_bytes(system):
    assert sha256(loaded(system).client.encode(buzz()).to_bytes()).hexdigest() == EXPECTED[system]["buzz_sha256"]


@each_system
def test_a_checkpoint_exports_to_a_model_with_the_same_bits_and_words(system, tmp_path):
    output_of(module_command("dsr.export", f"checkpoint={FIXTURES / system / 'final.ckpt'}", f"out={tmp_path}/model"))
    model = dsr.load(tmp_path / "model", engine="builtin")
    assert model.client.encode(buzz()).to_bytes() == loaded(system).client.encode(buzz()).to_bytes()
    assert timed_words(model.server.decode(stream_file(system))) == EXPECTED[system]["words"]


@each_system
@pytest.mark.parametrize("name", ["model", "speech.dsr", "final.ckpt"])
def test_info_gives_the_recorded_facts(system, name):
    facts = json.loads(output_of(dsr_command("info", FIXTURES / system / name, "--json")))
    assert_includes(facts, EXPECTED[system]["info"][name])


@each_system
def test_seeded_losses_are_concealed_to_the_recorded_words(system):
    for scheme, expected in EXPECTED[system]["lossy"].items():
        options = ["--link", "c3", "--seed", "1", "--concealment", scheme, "--format", "ctm", "--engine", "builtin"]
        assert output_of(dsr_command("decode", model_folder(system), stream_file(system), *options)) == expected
