"""KISS and AX.25: through a pseudo-terminal, TCP, and Dire Wolf's modem."""

import os
import socket
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from link_peers import (  # noqa: F401
    SPOKEN,
    copy_bytes,
    dire_wolf,
    listening,
    own_environment,
    pseudo_terminal,
    recording,
    sending,
    warnings_given,
)
from voice_messages import MODEL, PATIENCE, WORDS, frames_of, running_gateway, wait_until

from dsr.links.ax25 import UiFrame
from dsr.links.kiss import KissDecoder, kiss_frame


@pytest.mark.parametrize("seed", range(5))
def test_frames_survive_any_chunking_among_noise_commands_and_other_channels(seed):
    rng = np.random.default_rng(seed)
    frames = [bytes(rng.choice([0xC0, 0xDB, 0xDC, 0xDD, 0], rng.integers(1, 30)).tolist()) for _ in range(30)]
    others = b"boot\r\n\xc0\x01\x32\xc0" + kiss_frame(b"elsewhere", channel=1)
    stream = b"".join(others + kiss_frame(frame, channel=12) for frame in frames)
    chunks = np.split(np.frombuffer(stream, np.uint8), np.sort(rng.integers(len(stream), size=200)))
    decoder = KissDecoder(channel=12)
    assert [frame for chunk in chunks for frame in decoder.push(chunk.tobytes())] == frames


def test_only_whole_ui_frames_are_read():
    frame = UiFrame("DSR", "N0CALL-7", b"\x80\x01", ("WIDE1-1",))
    data = frame.to_bytes()
    assert UiFrame.from_bytes(data) == frame
    connection_request = data[:21] + b"\x3f" + data[22:]
    for other in [connection_request, b"\x0a" + data[1:], *(data[:length] for length in range(23))]:
        assert UiFrame.from_bytes(other) is None


@pytest.mark.speech
@pytest.mark.parametrize(("scheme", "sender"), [("kiss", ""), ("ax25", "N0CALL-7")])
def test_speech_crosses_a_serial_line_and_its_text_comes_back(dsr, recording, scheme, sender):  # noqa: F811
    option = "?boot=0&call=n0call-7" if sender else "?boot=0"
    with pseudo_terminal() as (radio, port), pseudo_terminal() as (far_radio, far_port):
        copy_bytes(radio, far_radio)
        with running_gateway(f"{scheme}:{far_port}{option.replace('7', '1')}", reply=True) as gateway:
            assert dsr("send", MODEL, f"{scheme}:{port}{option}", recording, "--max-bytes", 50).status == 0
            result = gateway.result()
        assert (result.text, result.message.sender) == (SPOKEN, sender)
        reply = UiFrame(sender, "N0CALL-1", SPOKEN.encode()).to_bytes() if sender else SPOKEN.encode()
        assert os.read(far_radio, 100) == b"\xc0\x00" + reply + b"\xc0"


@pytest.mark.parametrize(("options", "sender"), [("kiss:{}?boot=0", ""), ("ax25:{}?boot=0&call=N0CALL-{}", "N0CALL-7")])
def test_a_gateway_can_answer_a_sender(options, sender):
    with pseudo_terminal() as (radio, port), pseudo_terminal() as (far_radio, far_port):
        copy_bytes(radio, far_radio)
        copy_bytes(far_radio, radio)
        with (
            listening(options.format(far_port, 1)) as (gateway, heard),
            sending(options.format(port, 7), answers=True) as link,
        ):
            link.send(b"frame")
            assert wait_until(lambda: heard) == [(sender, b"frame")] == [(link.own_name or "", b"frame")]
            if sender:
                gateway.send(b"to all gateways")
                gateway.send_back("N0CALL-8", b"to another")
            gateway.send_back(sender, b"answer")
            assert link.receive(PATIENCE) == b"answer"


@pytest.mark.parametrize("address", ["kiss:{}", "ax25:{}?call=N0CALL&via=WIDE1-1"])
def test_an_rnode_gets_whole_packets_once_it_has_booted_and_sent_the_last(address, monkeypatch):
    clock = SimpleNamespace(now=100.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr("dsr.links.kiss.time", clock)
    monkeypatch.setattr("dsr.links.ports.time", clock)
    written_at = []
    with pseudo_terminal() as (radio, port), sending(address.format(port), lora="9,125") as link:
        for _ in range(3):
            link.send(b"x" * link.frame_limit())
            written_at.append(clock.now)
            (frame,) = KissDecoder().push(os.read(radio, 1000))
            assert 1 + len(frame) == 255  # the RNode adds a byte
    on_air = (18 + 4.25 + 8 + 57 * 5) * 0.004096
    assert link.seconds_on_air(link.frame_limit(999)) == pytest.approx(on_air)
    assert written_at[0] == 102
    assert all(on_air < later - earlier < on_air + 1 for earlier, later in pairwise(written_at))


def test_more_than_an_rnodes_queue_without_pacing_is_reported(warnings_given):  # noqa: F811
    with pseudo_terminal() as (radio, port), sending(f"kiss:{port}?boot=0") as link:
        for number in range(25):
            link.send(bytes(254))
            os.read(radio, 1000)
            assert len(warnings_given) == (number >= 20)


def test_the_gateway_reconnects_in_mid_message_and_keeps_stations_apart():
    first, *rest = frames_of()

    def from_station(call, frames, to="DSR"):
        return b"".join(kiss_frame(UiFrame(to, call, frame).to_bytes()) for frame in frames)

    with socket.create_server(("127.0.0.1", 0)) as tnc:
        tnc.settimeout(PATIENCE)
        with running_gateway(f"ax25://127.0.0.1:{tnc.getsockname()[1]}") as gateway:
            with tnc.accept()[0] as connection:
                connection.sendall(from_station("N0CALL-1", [first]) + from_station("N0CALL-2", rest))
            with tnc.accept()[0] as connection:
                connection.sendall(from_station("N0CALL-2", [first], to="APRS") + from_station("N0CALL-1", rest))
                result = gateway.result()
            assert (result.text, result.message.sender) == (WORDS, "N0CALL-1")
            assert gateway.idle


@pytest.mark.links
@pytest.mark.speech
def test_speech_crosses_dire_wolfs_modem_as_audio(dsr, recording, tmp_path):  # noqa: F811
    with dire_wolf(tmp_path, "sender") as (_, kiss), socket.create_server(("127.0.0.1", 0)) as tnc:
        link = f"ax25://127.0.0.1:{tnc.getsockname()[1]}?call=N0CALL-7&via=WIDE1-1"
        assert dsr("send", MODEL, link, recording, "--max-bytes", 100, "--parity", 1).status == 0
        with tnc.accept()[0] as connection, connection.makefile("rb") as stream:
            sent = stream.read()
        os.write(kiss, sent)
        audio = tmp_path / "sender.raw"
        wait_until(lambda: audio.stat().st_size > 2 * 22050 * 8 * len(sent) / 1200)
        monitor = (tmp_path / "sender.log").read_text(errors="replace")
    assert "N0CALL-7>DSR,WIDE1-1:" in monitor
    with dire_wolf(tmp_path, "receiver") as (modem, kiss), pseudo_terminal() as (radio, port):
        copy_bytes(kiss, radio)
        with running_gateway(f"ax25:{port}") as gateway:
            modem.stdin.write(audio.read_bytes() + bytes(44100))
            modem.stdin.flush()
            result = gateway.result()
    assert (result.text, result.message.sender) == (SPOKEN, "N0CALL-7")
