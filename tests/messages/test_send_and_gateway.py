"""`dsr send` and `dsr gateway`, joined by lines of hex."""

import json
import re
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from link_peers import own_environment  # noqa: F401
from voice_messages import CODECS, FIXTURES, KEY, MODEL, SPEECH, WORDS, frames_of, free_port, gateway_on_lines, results  # noqa: F401

from dsr import load
from dsr.errors import DsrError
from dsr.links.airtime import PRESETS
from dsr.messages.framing import Framing
from dsr.messages.sender import fitted_parts
from dsr.runtime.audio_input import AudioInput
from dsr.wire.payload import FixedPayload
from dsr.wire.stream import Contract, Packet, Stream


@pytest.fixture
def send(dsr):
    def run(*options):
        result = dsr("send", MODEL, "-", SPEECH, "--max-bytes", 43, *options)
        assert result.status == 0, result.err
        return result.out.split()

    return run


def texts(run):
    return [result["text"] for result in results(run)]


@pytest.mark.parametrize("codec", CODECS)
def test_any_model_gives_its_words_and_the_pauses_at_the_ends_are_not_sent(dsr, gateway, corpus, tmp_path, codec):
    model = FIXTURES / codec / "model"
    samples, rate = soundfile.read(corpus / "test" / "test0.wav")
    pause = np.random.default_rng(0).normal(0, 1e-3, rate)
    soundfile.write(tmp_path / "padded.wav", np.concatenate([pause, samples, pause]), rate)
    sent = dsr("send", model, "-", tmp_path / "padded.wav")
    (result,) = results(gateway(sent.out.split(), model=model))
    untrimmed = load(model, "builtin").transcribe(tmp_path / "padded.wav")
    assert len(untrimmed.words) == 4
    assert (result["text"], result["complete"], result["gaps"]) == (untrimmed, True, [])
    assert result["seconds"] < len(samples) / rate + 0.2
    assert max(map(len, sent.out.split())) <= 2 * 233


def test_silence_sends_nothing(dsr, tmp_path):
    soundfile.write(tmp_path / "silence.wav", np.zeros(8000), 8000)
    sent = dsr("send", FIXTURES / "split_vq" / "model", "-", tmp_path / "silence.wav")
    assert (sent.status, sent.out) == (0, "")
    assert "nothing was sent" in sent.err


def test_ctrl_c_sends_what_the_microphone_heard(dsr, gateway, corpus, monkeypatch):
    samples, rate = soundfile.read(corpus / "test" / "test0.wav", dtype="float32")

    def chunks():
        yield from np.array_split(samples, 10)
        raise KeyboardInterrupt

    monkeypatch.setattr("dsr.runtime.audio_input.from_microphone", lambda _: nullcontext(AudioInput(rate, chunks())))
    assert texts(gateway(dsr("send", MODEL, "-", "--microphone").out.split())) == [WORDS]


def test_a_lost_frame_is_a_gap_without_parity_and_rebuilt_with_it(send, gateway):
    (without,) = results(gateway(send()[1:]))
    assert without["text"].startswith("[...]")
    assert without["text"].endswith("NINE ONE")
    assert (without["complete"], without["gaps"][0]["start"]) == (False, 0)
    (rebuilt,) = results(gateway(send("--parity", 2)[2:]))
    assert (rebuilt["text"], rebuilt["rebuilt"]) == (WORDS, 2)


def test_saying_it_again_is_a_new_message_but_hearing_it_again_is_not(send, gateway):
    first = send()
    assert texts(gateway(first + send() + first)) == [WORDS, WORDS]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lines_may_name_their_senders_and_come_from_any_terminal(send, gateway, encoding):
    spaced = [bytes.fromhex(line).hex(" ").upper() for line in send()]
    lines = [f"{name}: {line}" for line in spaced for name in ("Zoë", "aa:bb")] + ["", "radio ready"]
    run = gateway("\r\n".join(lines).encode(encoding))
    assert [(result["sender"], result["text"]) for result in results(run)] == [("Zoë", WORDS), ("aa:bb", WORDS)]
    assert f"Skipped line {len(lines)}" in run.err


def test_another_models_frames_are_refused(send, gateway):
    run = gateway(send(), model=FIXTURES / "top_n" / "model")
    assert run.out == ""
    assert "sender's model" in run.error


def test_both_ends_need_the_key(send, gateway, tmp_path, monkeypatch):
    (tmp_path / "key").write_text(f"{KEY}\r\n")
    plain = send()
    encrypted = send("--key-file", tmp_path / "key")
    assert "key" in gateway(encrypted).error
    monkeypatch.setenv("DSR_KEY", KEY)
    run = gateway(plain + encrypted)
    assert texts(run) == [WORDS]
    assert f"refused: {len(plain)}," in run.err
    assert KEY not in run.err


def test_the_summary_counts_every_byte_and_the_time_on_air(dsr, monkeypatch):
    monkeypatch.setenv("DSR_KEY", KEY)
    sent = dsr("send", MODEL, "-", SPEECH, "--max-bytes", 80, "--parity", 1, "--lora", "long-fast")
    sizes = [len(line) // 2 for line in sent.out.split()]
    shares = rf"\({sum(sizes[:-1]) - 23 * (len(sizes) - 1)} speech, {7 * len(sizes)} headers, {16 * len(sizes)} encr"
    assert re.search(rf"{len(sizes)} frames: {sum(sizes)} bytes {shares}", sent.err)
    assert f"{sum(PRESETS['long-fast'].seconds(size + 24) for size in sizes):.2f} s on air" in sent.err


def test_the_duty_cycle_holds_within_a_run_and_from_one_to_the_next(send, monkeypatch):
    class Clock:
        def __init__(self):
            self.starts = [1000.0]

        def time(self):
            return self.starts[-1]

        def sleep(self, seconds):
            self.starts.append(self.time() + seconds)

    clock = Clock()
    monkeypatch.setattr("dsr.messages.sender_state.time", clock)
    lines = [line for _ in range(2) for line in send("--lora", "long-fast", "--duty-cycle", 10)]
    on_air = [PRESETS["long-fast"].seconds(len(line) // 2 + 24) for line in lines]
    waits = [later - earlier for earlier, later in pairwise(clock.starts)]
    assert waits == pytest.approx([0, *(10 * seconds for seconds in on_air[:-1])])


@dataclass
class VariableRateClient:
    """Four seconds of speech in 40 ms frames, at exactly the chosen rate."""

    bit_rate: int = 600
    bit_rates = (200, 300, 400, 500, 600, 700, 800)
    contract = Contract("classes", "codec", 40)
    classes = ()
    fields = 1

    @property
    def payload(self):
        return FixedPayload([self.bit_rate // 25], [1])

    def with_bit_rate(self, bit_rate):
        return VariableRateClient(bit_rate)

    def encode(self, samples, sample_rate, max_bit_rate):
        return Stream(self.contract, (Packet(100, bytes(self.bit_rate // 2)),))


@pytest.mark.parametrize(("max_bytes", "frames", "speech_bytes"), [(233, 1, 200), (233, 2, 400), (107, 1, 100)])
def test_frames_picks_the_highest_rate_that_fits(max_bytes, frames, speech_bytes):
    (packets,) = fitted_parts(VariableRateClient(), np.ones(32_000), 8000, Framing(max_bytes), frames)
    assert (len(packets), sum(len(packet.payload) for packet in packets)) == (frames, speech_bytes)
    with pytest.raises(DsrError, match="needs at least 2"):
        fitted_parts(VariableRateClient(), np.ones(32_000), 8000, Framing(106), 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("send speech.wav", "no such kind"),
        ("send mqtt://ann:hunter2@127.0.0.1 SPEECH", "environment"),
        ("send mqtt://127.0.0.1?password=hunter2 SPEECH", "unknown option"),
        ("send mqtt://ann:hunter2 SPEECH", "not a valid address"),
        ("send mqtt:///a/# SPEECH", "topic"),
        ("send ax25:/no/such/port SPEECH", "call sign"),
        ("send ax25:/no/such/port?call=TOOLONGCALL SPEECH", "no call sign"),
        ("send kiss:/no/such/port SPEECH", "kiss:/no/such/port"),
        ("send meshtastic:/no/such/port SPEECH", "meshtastic:/no/such/port"),
        ("send meshtastic:/no/such/port?portnum=1 SPEECH", "256 to 511"),
        ("send rockblock: SPEECH", "only a gateway"),
        ("send - SPEECH --max-bytes 4", "choose 8 to"),
        ("send - SPEECH --parity 17", "0 to 16"),
        ("send - SPEECH --duty-cycle 1", "add --lora"),
        ("send - SPEECH --duty-cycle nan --lora 7,125", "percentage"),
        ("send - SPEECH --max-bytes 43 --frames 1", "needs at least 3"),
        ("send - missing.wav", "missing.wav"),
        ("send - SPEECH --receipt", "no way back"),
        ("send - SPEECH --name ann", "give a key"),
        ("send - SPEECH --number 4294967296", "0 to 4294967295"),
        ("gateway - --metrics localhost", "neither PORT nor"),
        ("gateway - --archive SPEECH", "not a folder"),
        ("gateway - --reply", "no way back"),
        ("gateway - --publish -", "no broker"),
        ("gateway - --tls-cert certificate.pem", "for rockblock"),
        ("gateway - --timeout 0", "positive"),
        ("gateway kiss://127.0.0.1:PORT", "refused"),
    ],
)
def test_bad_input_ends_in_one_line_without_secrets(dsr, arguments, cause):
    command, *rest = arguments.replace("PORT", str(free_port())).split()
    run = dsr(command, MODEL, *(SPEECH if word == "SPEECH" else word for word in rest))
    assert cause in run.error
    assert "hunter2" not in run.err


def test_a_pipe_from_audio_to_words_needs_no_torch(corpus):
    command = [sys.executable, "-c", "import sys; sys.modules['torch'] = None; from dsr.cli.main import main; main()"]
    audio = (corpus / "test" / "test0.wav").read_bytes()
    frames = subprocess.run([*command, "send", MODEL, "-"], input=audio, stdout=subprocess.PIPE, check=True).stdout
    words = subprocess.run([*command, "gateway", MODEL, "-"], input=frames, stdout=subprocess.PIPE, check=True).stdout
    assert json.loads(words)["text"] == WORDS


@pytest.mark.parametrize("earlier", ['{"id": "a40', '{"id": "a40"}\n'], ids=["cut by a kill", "whole"])
def test_a_result_that_is_added_to_a_file_has_a_line_of_its_own(earlier, tmp_path):
    out = tmp_path / "out"
    out.write_text(earlier)
    frames = "".join(f"{frame.hex()}\n" for frame in frames_of())
    command = [sys.executable, "-c", "from dsr.cli.main import main; main()", "gateway", MODEL, "-"]
    with out.open("a") as stdout:
        subprocess.run(command, input=frames, text=True, stdout=stdout, check=True)
    first, second = out.read_text().splitlines()
    assert first == earlier.strip()
    assert json.loads(second)["text"] == WORDS
