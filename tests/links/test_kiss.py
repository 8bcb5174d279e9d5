"""KISS and AX.25: through a pseudo-terminal, TCP, and Dire Wolf's modem."""

import os
import socket

import numpy as np
import pytest
from link_peers import SPOKEN, copy_bytes, dire_wolf, own_environment, pseudo_terminal, recording  # noqa: F401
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
    option = "?call=n0call-7" if sender else ""
    with pseudo_terminal() as (radio, port), pseudo_terminal() as (far_radio, far_port):
        copy_bytes(radio, far_radio)
        with running_gateway(f"{scheme}:{far_port}{option.replace('7', '1')}", reply=True) as gateway:
            assert dsr("send", MODEL, f"{scheme}:{port}{option}", recording, "--max-bytes", 50).status == 0
            result = gateway.result()
        assert (result.text, result.message.sender) == (SPOKEN, sender)
        reply = UiFrame(sender, "N0CALL-1", SPOKEN.encode()).to_bytes() if sender else SPOKEN.encode()
        assert os.read(far_radio, 100) == b"\xc0\x00" + reply + b"\xc0"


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
