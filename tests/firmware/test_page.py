"""The page in headless Chromium, against real servers on loopback."""

import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from c_builds import encode
from live import serving, without
from tiny_clients import KINDS, tiny_client

from dsr.data.audio import read_audio
from dsr.firmware.conformance import speech_like_samples
from dsr.firmware.convert import convert
from dsr.firmware.page import client_of
from dsr.recognizer.model import load_server
from dsr.runtime.serve import in_background
from dsr.runtime.settings import ServeSettings
from dsr.wire.stream import Stream

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)
pytestmark = pytest.mark.browser

MODEL = Path(__file__).parents[1] / "fixtures" / "v1" / "runners_up" / "model"
WORDS = "SIX NINE NINE ONE"
TOKEN = "a-token-of-some-length"
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def recording(corpus):
    return corpus / "test" / "test0.wav"


@pytest.fixture(scope="module")
def browser(recording, tmp_path_factory):
    """Its microphone hears the recording once, and then faint noise."""
    speech = read_audio(recording, 8000)
    noise = np.random.default_rng(0).normal(0, 1e-3, 30 * 8000)
    microphone = tmp_path_factory.mktemp("microphone") / "speech.wav"
    soundfile.write(microphone, np.concatenate([noise[:2400], speech, noise]), 8000, "PCM_16")
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}%noloop",
    ]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_FLAGS + flags)


@pytest.fixture(scope="module")
def url():
    with serving(MODEL, command=without("torch", "onnxruntime"), token=TOKEN) as server:
        yield server.url


@contextmanager
def opened(browser, url, **context_options):
    """The page, with the messages that it has `sent`. It must raise nothing, and ask no other host for anything."""
    host = urlsplit(url).netloc
    problems = []
    with browser.new_context(**context_options) as context:
        page = context.new_page()
        page.sent = []
        page.on("pageerror", problems.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: urlsplit(request.url).netloc != host and problems.append(request.url))
        page.on("websocket", lambda socket: socket.on("framesent", lambda message: page.sent.append(message)))
        page.goto(f"http://{host}/?token={TOKEN}")
        expect(page.locator("#talk")).to_be_enabled()
        yield page
    assert not problems


@pytest.fixture
def page(browser, url):
    with opened(browser, url) as page:
        yield page


def wait_until_idle(page):
    expect(page.locator("#status")).to_contain_text("Hold the button")


def packets_of(page):
    return [message for message in page.sent if isinstance(message, bytes)]


@pytest.mark.parametrize("device", ["mouse", "keyboard"])
def test_speech_at_the_microphone_gives_its_words_and_only_packets_leave(page, device):
    if device == "mouse":
        page.locator("#talk").hover()
        page.mouse.down()
    else:
        page.keyboard.down("Space")
    expect(page.locator("#transcript")).to_contain_text(WORDS)  # while the button is still held
    page.mouse.up()
    page.keyboard.up("Space")
    wait_until_idle(page)
    # This tiny model knows no long pauses, and may hear more words if a busy machine lets go late.
    expect(page.locator("#finals")).to_have_text(re.compile(f"^{WORDS} "))

    payload_bytes = sum(len(packet) - 1 for packet in packets_of(page))
    assert [json.loads(message)["type"] for message in page.sent if isinstance(message, str)] == ["start", "end"]
    expect(page.locator("#bytes")).to_have_text(f"{payload_bytes:,} bytes")
    assert 8 * payload_bytes / float(page.locator("#seconds").inner_text()) < 1500


def test_a_dropped_file_is_recognised_on_a_phones_screen(browser, url, recording):
    with opened(browser, url, viewport={"width": 320, "height": 640}, is_mobile=True, has_touch=True) as page:
        drop = """bytes => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([Uint8Array.from(bytes)], "speech.wav"));
            document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }"""
        page.evaluate(drop, list(recording.read_bytes()))
        expect(page.locator("#finals")).to_have_text(WORDS)
        assert page.evaluate("() => document.documentElement.scrollWidth") == 320
        expect(page.locator("#talk")).to_be_in_viewport()


def test_the_grammar_and_the_loss_reach_the_server(page, recording):
    page.locator("#grammar").fill("six nine nine one\ntwo two")
    page.locator("#file").set_input_files(recording)
    expect(page.locator("#finals")).to_have_text("six nine nine one", ignore_case=True)
    wait_until_idle(page)
    assert json.loads(page.sent[0])["grammar"] == "six nine nine one\ntwo two"
    packets = len(packets_of(page))

    page.locator("#loss").press("End")
    page.locator("#again").press("Enter")
    expect(page.locator("#lost")).to_have_text(f"{packets} of {packets}")
    wait_until_idle(page)
    assert len(packets_of(page)) == packets
    expect(page.locator("#finals")).not_to_contain_text("nine", ignore_case=True)

    page.locator("#grammar").fill("#JSGF V1.0; grammar g; public <a> = <missing>;")
    page.locator("#again").click()
    expect(page.locator("#error")).to_contain_text("<missing>")


def test_text_from_files_and_servers_stays_text(page):
    markup = "<img src=x onerror=alert(1)>"
    page.locator("#file").set_input_files({"name": markup, "mimeType": "audio/wav", "buffer": b"no audio"})
    expect(page.locator("#error")).to_contain_text(f"{markup}: this browser cannot read it")
    show = """async text => {
        const { showMessage } = await import("./page/view.js");
        showMessage({ type: "final", text, tags: [text] });
        showMessage({ type: "partial", text });
    }"""
    page.evaluate(show, markup)
    expect(page.locator("#transcript")).to_have_text(f"{markup} {{{markup}}} {markup}")
    assert page.locator("main img").count() == 0


@pytest.mark.parametrize(("hertz", "gain"), [(1000, 1), (7000, 1), (9000, 0)])
def test_the_resampler_keeps_speech_and_removes_what_would_alias(page, hertz, gain):
    resample = """async samples => {
        const { Resampler } = await import("./page/resampler.js");
        const resampler = new Resampler(44100, 16000);
        const output = [];
        for (let i = 0; i < samples.length; i += 128) output.push(...resampler.push(samples.slice(i, i + 128)));
        return output;
    }"""
    output = np.array(page.evaluate(resample, np.sin(2 * np.pi * hertz * np.arange(4410) / 44100).tolist()))
    expected = gain * np.sin(2 * np.pi * hertz * np.arange(len(output)) / 16000)
    assert len(output) > 1550
    assert abs(output - expected)[50:].max() < 0.01


@pytest.mark.compilers
@pytest.mark.parametrize("kind", KINDS)
def test_the_page_sends_the_bytes_of_the_native_client_and_draws_them(browser, kind, tmp_path):
    """An untrained client has no server, so the stream goes to a stand-in that only says `ready` and `done`."""
    client = tiny_client(kind)
    samples = speech_like_samples(client.sample_rate)
    samples = samples // 2 - abs(samples // 2).max() - 1  # Chromium reads only negative samples exactly
    soundfile.write(tmp_path / "speech.wav", samples, client.sample_rate)
    settings = ServeSettings(port=0, page=client_of("tiny", client.spec, convert(client.spec, client.graph), False))
    packets = []

    def stand_in(socket):
        def answer(message):
            if isinstance(message, bytes):
                packets.append(message)
            else:
                reply = "ready" if json.loads(message)["type"] == "start" else "done"
                socket.send(json.dumps({"type": reply, "limits": {"max_speed": 20}}))

        socket.on_message(answer)

    with in_background(load_server(MODEL, "builtin"), settings) as url, opened(browser, url) as page:
        page.route_web_socket("**/v1/stream*", stand_in)
        page.reload()
        expect(page.locator("#talk")).to_be_enabled()
        expect(page.locator("#grammar")).to_be_hidden()
        if client.bit_rates:
            page.locator("#rate").press("Home")
        page.locator("#file").set_input_files(tmp_path / "speech.wav")
        expect(page.locator("#finals")).to_have_text("(no words)")
        painted = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)"
        assert page.locator("#picture").evaluate(painted)

    native = Stream.from_bytes(encode(kind, samples, *(["--bit-rate", 200] if client.bit_rates else [])))
    if client.payload.packet_frames:
        assert packets == [packet.to_message() for packet in native.packets]
    else:  # a file has one packet; eight frames end on a whole byte
        assert b"".join(packet[1:] for packet in packets) == native.packets[0].payload
