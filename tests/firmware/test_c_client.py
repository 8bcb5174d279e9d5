"""The C client against the Python one. All of it runs under the address and undefined-behaviour sanitisers."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from c_builds import SANITISERS, compile_with, encode, exported, pack, run, symbols_of
from tiny_clients import KINDS, tiny_client
from voice_messages import received, symbols_in

from dsr.firmware.conformance import speech_like_samples
from dsr.firmware.export import export_c
from dsr.messages.framing import Framing
from dsr.messages.pauses import coded_pauses
from dsr.messages.sender import speech_symbols, stream_parts
from dsr.recognizer.defaults import unpack
from dsr.recognizer.model import load_client
from dsr.wire.stream import Packet, Stream

pytestmark = pytest.mark.compilers

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "runners_up" / "model"


def signals(sample_rate):
    random = np.random.default_rng(0)
    return {
        "speech": speech_like_samples(sample_rate),
        "beep": np.append(30000 * np.sin(np.arange(sample_rate // 3)), speech_like_samples(sample_rate) // 30).round(),
        "silence": np.zeros(sample_rate),
        "lowest": np.full(sample_rate, -32768),
        "square": np.where(np.arange(sample_rate) // 19 % 2, 32767, -32768),
        "noise": random.integers(-32768, 32768, sample_rate),
        "faint": random.integers(-1, 2, sample_rate),
    }


def as_audio(samples):
    return samples.astype(np.float32) / 32768


def assert_agree(kind, symbols, expected):
    """Rounding may move a rare value across a threshold."""
    assert symbols.shape == expected.shape
    if kind == "float32":
        posteriors, expected_posteriors = (each.astype(np.uint32).view(np.float32) for each in (symbols, expected))
        np.testing.assert_allclose(posteriors, expected_posteriors, rtol=3e-3)
    else:
        assert (symbols != expected).sum() <= 0.004 * symbols.size


@pytest.mark.parametrize("kind", [*KINDS, "robust_latent"])
def test_the_symbols_are_those_of_the_python_client(kind):
    client = tiny_client(kind)
    cases = signals(client.sample_rate)
    for samples in cases.values():
        assert_agree(kind, symbols_of(kind, samples), client.symbols(as_audio(samples)))
    assert len(np.unique(symbols_of(kind, cases["speech"]), axis=0)) > 8


@pytest.mark.parametrize("kind", ["latent", "float32"])
def test_recordings_of_any_length_end_as_in_python(kind):
    client = tiny_client(kind)
    framing = client.spec.framing
    speech = speech_like_samples(client.sample_rate)[client.sample_rate // 2 :]
    for length in [0, 1, framing.window - 1, *range(framing.window, framing.window + 14 * framing.hop, framing.hop)]:
        assert_agree(kind, symbols_of(kind, speech[:length]), client.symbols(as_audio(speech[:length])))


@pytest.mark.parametrize("bit_rate", [200, 399, 400, 800])
def test_a_bit_rate_chooses_the_same_level(bit_rate):
    client = tiny_client("latent").with_bit_rate(bit_rate)
    samples = speech_like_samples(16000)
    symbols = symbols_of("latent", samples, "--bit-rate", bit_rate)
    assert symbols[:, 0].max() == client.level
    assert_agree("latent", symbols, client.symbols(as_audio(samples)))


def random_symbols(kind, random, frames):
    """Valid frames, however unlikely, in runs. Runs of the first symbol make long rows of zero bytes."""
    client = tiny_client(kind)
    real = client.symbols(as_audio(speech_like_samples(client.sample_rate)))
    choices = np.vstack([real, np.zeros_like(real[:30])])
    if kind == "latent":
        wild = random.integers(0, 15, (40, client.fields))
        wild[:, 0] = client.level
        choices = np.vstack([choices, wild])
    runs = choices[random.integers(len(choices), size=frames)]
    lengths = np.where(runs.any(axis=1), random.integers(1, 3, frames), random.integers(1, 40, frames))
    return np.repeat(runs, lengths, axis=0)[:frames]


def stream_of(client, symbols):
    length = client.payload.packet_frames or len(symbols)
    parts = [symbols[start : start + length] for start in range(0, len(symbols), length)]
    return Stream(client.contract, tuple(Packet(len(part), client.payload.pack(part)) for part in parts))


def hex_lines(client, framing, symbols, number):
    messages = framing.messages(client.contract, stream_parts(client, stream_of(client, symbols), framing), number)
    return [frame.hex().encode() for message in messages for frame in message]


@pytest.mark.parametrize("kind", KINDS)
def test_streams_have_the_same_bytes(kind):
    symbols = random_symbols(kind, np.random.default_rng(0), 6000)
    assert pack(kind, symbols) == stream_of(tiny_client(kind), symbols).to_bytes()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("max_bytes", "parity", "number"), [(56, 0, 31), (67, 3, 2**31 - 1), (233, 16, 0)])
def test_messages_have_the_same_bytes(kind, max_bytes, parity, number):
    client = tiny_client(kind)
    pause = np.zeros((600 if kind != "float32" else 3, client.fields), np.int64)
    speech = random_symbols(kind, np.random.default_rng(max_bytes), 300)
    symbols = np.vstack([pause[:20], speech, pause, speech[:50], pause])
    expected = hex_lines(client, Framing(max_bytes, parity), symbols, number)
    options = ["--max-bytes", max_bytes, "--parity", parity, "--number", number]
    assert pack(kind, symbols, "--messages", *options).split() == expected


def test_pauses_alone_send_nothing():
    assert pack("latent", np.zeros((50, tiny_client("latent").fields), int), "--messages") == b""


def test_a_change_of_rate_starts_a_new_packet():
    client = tiny_client("latent")
    symbols = np.ones((5, client.fields), np.int64)
    symbols[3:, 0] = 2
    packets = Stream.from_bytes(pack("latent", symbols)).packets
    assert [packet.frames for packet in packets] == [3, 2]
    assert (unpack(client.payload, client.fields, packets) == symbols).all()


def test_without_marked_pauses_the_quiet_ends_are_trimmed():
    client = tiny_client("posterior_vq")
    samples = np.pad(speech_like_samples(8000), 8000)
    expected = Framing(1024).packets(client.payload, speech_symbols(client, as_audio(samples), 8000))
    [frame] = encode("posterior_vq", samples, "--messages", "--max-bytes", 1024).split()
    assert int(frame[:14], 16) >> 10 & 511 == expected[0].frames < len(client.symbols(as_audio(samples)))


@pytest.mark.parametrize("kind", ["latent", "runners_up"])
@pytest.mark.parametrize("seed", range(2))
def test_long_speech_is_cut_at_the_same_pauses(kind, seed):
    client = tiny_client(kind)
    random = np.random.default_rng(seed)
    real = client.symbols(as_audio(speech_like_samples(client.sample_rate)))
    spoken = real[~coded_pauses(client.payload, client.classes, real)]
    pause = np.zeros((40, client.fields), np.int64)
    runs = [
        (spoken[random.integers(len(spoken), size=25)], pause[: random.integers(40)])
        for _ in range(30 if kind == "latent" else 90)
    ]
    symbols = np.vstack([part for pair in runs for part in pair])
    sizes = [len(part) for part in stream_parts(client, stream_of(client, symbols), Framing(36, 1))]
    assert min(sizes[:-1]) < 32
    expected = hex_lines(client, Framing(36, 1), symbols, 0)
    assert pack(kind, symbols, "--messages", "--max-bytes", 36, "--parity", 1).split() == expected


def speech_of(kind, lines):
    (message,) = received([("", bytes.fromhex(line)) for line in lines.decode().split()], tiny_client(kind))
    assert message.complete
    return symbols_in(message)


@pytest.mark.parametrize("kind", ["latent", "runners_up"])
def test_any_chunking_gives_the_same_bytes(kind, tmp_path):
    program = compile_with(exported(kind), Path(__file__).with_name("chunked.c"), tmp_path / "chunked", SANITISERS)
    cases = signals(tiny_client(kind).sample_rate)
    for samples in cases.values():
        expected = encode(kind, samples, "--messages", "--max-bytes", 64, "--parity", 1)
        for seed in range(4):
            assert run(program, seed, 64, stdin=samples.astype("<i2").tobytes()).stdout == expected

    speech = encode(kind, cases["speech"], "--messages", "--max-bytes", 64, "--parity", 1)
    whole = speech_of(kind, speech)
    for waiting in (1, 2, 3):  # frames go out before the message's end is known, so its ID differs
        assert np.array_equal(speech_of(kind, run(program, 1, waiting, stdin=cases["speech"].tobytes()).stdout), whole)


@pytest.mark.parametrize(
    ("kind", "arguments", "stdin", "cause"),
    [
        ("latent", ["--bit-rate", 199], b"", "sends 200 to 800 bit/s"),
        ("latent", ["--bit-rate", 801], b"", "sends 200 to 800 bit/s"),
        ("runners_up", ["--bit-rate", 600], b"", "one rate only"),
        ("latent", ["--bit-rate"], b"", "whole number"),
        ("latent", ["--number", "1x"], b"", "whole number"),
        ("latent", ["--fast"], b"", "not expected"),
        ("latent", ["missing.s16"], b"", "No such file"),
        ("latent", [], b"RIFF....WAVE", "has a header"),
        ("latent", [], b"odd", "half a sample"),
        ("latent", ["--messages", "--parity", 17], b"", "up to 16"),
        ("latent", ["--from-symbols"], b"0 1 2", "cut short"),
        ("latent", ["--from-symbols"], b"0 15", "not this model's symbols"),
        ("top_n", ["--from-symbols", "--messages"], b"12 0 0 0 0 0", "not this model's symbols"),
        ("top_n", ["--from-symbols", "--messages", "--max-bytes", 9], b"5 1 1 1 1 1", "too few"),
    ],
)
def test_encode_refuses_bad_input_in_one_line(kind, arguments, stdin, cause):
    [line] = run(exported(kind) / "encode", *arguments, stdin=stdin, status=1).stderr.decode().splitlines()
    assert line.startswith("error: ")
    assert cause in line


def test_a_released_model_gives_its_words_and_the_frames_of_dsr_send(corpus, dsr, tmp_path):
    export_c(load_client(FIXTURE), tmp_path)
    run("make", "-C", tmp_path, "check")
    samples, _ = soundfile.read(corpus / "test" / "test0.wav", dtype="int16")
    run(tmp_path / "encode", "-", tmp_path / "c.dsr", stdin=samples.tobytes())
    assert "SIX NINE NINE ONE" in dsr("decode", FIXTURE, tmp_path / "c.dsr").out
    frames = run(tmp_path / "encode", "--messages", "--number", 9, "--max-bytes", 40, stdin=samples.tobytes()).stdout
    assert frames.decode() == dsr("send", FIXTURE, "-", tmp_path / "c.dsr", "--number", 9, "--max-bytes", 40).out
