"""The Python interface that the manual of release 0.1.0 names."""

import shutil

import numpy as np
import pytest
import soundfile
import torch
from release import RATE, SYSTEMS, buzz, loaded, model_folder, recorded, stream_file, timed_words

import dsr
from dsr.wire.stream import Packet, Stream

WORDS = recorded("fixtures")["runners_up"]["words"]


@pytest.fixture
def model():
    return loaded("runners_up")


@pytest.fixture
def stream():
    return Stream.load(stream_file("runners_up"))


def test_a_model_opens_from_its_folder_its_halves_or_its_run(model, tmp_path):
    folder = shutil.copytree(model_folder("runners_up"), tmp_path / "run" / "model")
    contract = model.client.contract
    assert dsr.load(str(folder)).client.contract == contract
    assert dsr.load(model=tmp_path / "run", engine="auto", device="cpu").client.contract == contract
    assert dsr.load_client(model=folder / "client").contract == contract
    assert dsr.load_server(model=folder / "server", engine="builtin", device="cpu").contract == contract


def test_files_arrays_and_tensors_give_one_transcript(model, tmp_path):
    soundfile.write(tmp_path / "buzz.wav", buzz(), RATE)
    floats = buzz().astype(np.float32) / 32768
    expected = model.server.decode(model.client.encode(audio=buzz()))
    for audio in (str(tmp_path / "buzz.wav"), tmp_path / "buzz.wav", buzz(), floats, torch.from_numpy(floats)):
        assert model.client.encode(audio).to_bytes() == model.client.encode(buzz()).to_bytes()
        assert timed_words(model.transcribe(audio)) == timed_words(expected)
    doubled = model.client.encode(buzz().repeat(2), 2 * RATE)
    assert doubled.frames == model.client.encode(buzz()).frames
    assert model.transcribe(audio=buzz().repeat(2), sample_rate=2 * RATE) == model.server.decode(doubled)


def test_a_stream_has_packets_a_bit_rate_and_a_file(model, tmp_path):
    stream = model.client.encode(buzz(), sample_rate=RATE)
    stream.save(path=tmp_path / "buzz.dsr")
    seconds = sum(packet.frames for packet in stream.packets) * model.client.contract.frame_ms / 1000
    assert model.client.sample_rate == RATE
    assert (tmp_path / "buzz.dsr").read_bytes() == stream.to_bytes()
    assert stream.bit_rate == pytest.approx(8 * sum(len(packet.payload) for packet in stream.packets) / seconds)


def test_a_server_decodes_a_stream_a_path_or_several(model, stream):
    transcripts = [model.server.decode(stream), model.server.decode(str(stream_file("runners_up")))]
    transcripts += model.server.decode_all(streams=[stream, stream])
    assert [timed_words(transcript) for transcript in transcripts] == [WORDS] * 4
    assert all(isinstance(transcript, str) for transcript in transcripts)


@pytest.mark.parametrize("system", SYSTEMS)
def test_any_chunking_gives_the_same_bits_and_words(system):
    model = loaded(system)

    def streamed(chunks):
        sender = model.client.stream(packet_frames=8)
        packets = [packet for chunk in chunks for packet in sender.push(chunk)] + sender.finish()
        return [(packet.frames, packet.payload) for packet in packets]

    packets = streamed(np.split(buzz(), [1, 500, 501, 7777]))
    assert packets == streamed([buzz()])
    receiver = model.server.stream(model.client.contract)
    for frames, payload in packets:
        receiver.push(Packet(frames=frames, payload=payload))
        partial = receiver.partial()
        assert partial == " ".join(word.text for word in partial.words)
    assert receiver.finish() == model.transcribe(buzz())


def test_final_words_are_handed_over_once(model, stream):
    receiver = model.server.with_decoding(endpoint_ms=90).stream(contract=stream.contract)
    finals = []
    for packet in 3 * stream.packets:
        receiver.push(packet)
        finals += receiver.take_finals()
    assert finals
    assert " ".join([*finals, receiver.finish()]).split() == 3 * [word for word, _, _ in WORDS]


def test_skipped_frames_take_their_time(model, stream):
    receiver = model.server.stream(stream.contract)
    receiver.skip(frames=10)
    for packet in stream.packets:
        receiver.push(packet)
    assert receiver.finish().words[-1].start == pytest.approx(WORDS[-1][1] + 0.3, abs=0.031)


def test_decoding_options_give_another_server(model, stream):
    options = {"acoustic_scale": 0.5, "beam": 1e4, "max_active": 900, "endpoint_ms": 500, "concealment": "repetition"}
    assert len(model.server.with_decoding(insertion_penalty=-100, **options).decode(stream).words) > len(WORDS)
    assert timed_words(model.server.decode(stream)) == WORDS


@pytest.mark.k2
def test_a_lattice_has_a_best_path_alternatives_and_htks_format(stream):
    lattice = dsr.load_server(model_folder("runners_up"), engine="k2").lattice(stream)
    (best, score), *others = lattice.nbest(n=3)
    assert lattice.best() == best == " ".join(word for word, _, _ in WORDS)
    assert all(other_score <= score for _, other_score in others)
    assert lattice.to_slf().startswith("VERSION=1.0")


def test_bad_input_raises_dsr_error(model, tmp_path):
    with pytest.raises(dsr.DsrError):
        dsr.load(tmp_path / "nothing")
    with pytest.raises(dsr.DsrError):
        model.transcribe(tmp_path / "nothing.wav")
    with pytest.raises(dsr.DsrError):
        model.server.decode(stream_file("top_n"))
    with pytest.raises(dsr.DsrError):
        model.server.stream(loaded("top_n").client.contract)
    with pytest.raises(dsr.DsrError):
        model.server.with_decoding(beam=-1)
