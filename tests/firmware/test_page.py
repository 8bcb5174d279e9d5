"""The page in headless Chromium, against real servers on loopback."""

import json
import re
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from browsers import PHONE, chromium, expect, watched_page
from c_builds import encode
from live import serving, wait_until, without
from tiny_clients import KINDS, tiny_client
from toy_live import ToyServer

from dsr.data.audio import read_audio
from dsr.firmware.conformance import speech_like_samples
from dsr.firmware.convert import convert
from dsr.firmware.page import client_of, page_client
from dsr.recognizer.model import load_server
from dsr.runtime.serve import in_background
from dsr.runtime.settings import ServeSettings
from dsr.wire.stream import Stream

pytestmark = pytest.mark.browser

MODEL = Path(__file__).parents[1] / "fixtures" / "v1" / "runners_up" / "model"
WORDS = "SIX NINE NINE ONE"
TOKEN = "a+token+of+some+length"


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
    with chromium(*flags) as launched:
        yield launched


@pytest.fixture(scope="module")
def url():
    with serving(MODEL, command=without("torch", "onnxruntime"), token=TOKEN) as server:
        yield server.url


@contextmanager
def opened(browser, url, **context_options):
    """The page, with the messages that it has `sent`."""
    with watched_page(browser, url, **context_options) as page:
        page.sent = []
        page.on("websocket", lambda socket: socket.on("framesent", lambda message: page.sent.append(message)))
        page.goto(f"http://{urlsplit(url).netloc}/?token={TOKEN}")
        expect(page.locator("#talk")).to_be_enabled()
        yield page


@pytest.fixture
def page(browser, url):
    with opened(browser, url) as page:
        yield page


def wait_until_idle(page):
    expect(page.locator("#status")).to_contain_text("Hold the button")


def send_file(page, file):
    page.locator("#file").set_input_files(file)
    expect(page.locator("#again")).to_be_enabled()


def in_this_process():
    server = load_server(MODEL, "builtin")
    return in_background(server, ServeSettings(port=0, page=page_client(MODEL, server)))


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
    expect(page.locator("#finals")).to_have_text("[...] (all packets were lost)")

    page.locator("#grammar").fill("\n\n#JSGF V1.0;\ngrammar g;\npublic <a> = <missing>;")
    page.locator("#again").click()
    expect(page.locator("#error")).to_contain_text(re.compile("5.*<missing>"))


def test_the_first_touch_of_a_finger_records(browser, url):
    """Playwright's own calls count as a user's activation, so until there are packets it only listens."""
    with watched_page(browser, url, **PHONE) as page:
        devtools = page.context.new_cdp_session(page)

        def value_of(expression):
            return devtools.send("Runtime.evaluate", {"expression": expression, "returnByValue": True})["result"].get(
                "value"
            )

        devtools.send("Page.navigate", {"url": f"http://{urlsplit(url).netloc}/?token={TOKEN}"})
        wait_until(lambda: value_of("document.getElementById('talk')?.disabled") is False)
        box = value_of("document.getElementById('talk').getBoundingClientRect().toJSON()")
        finger = {"x": box["x"] + 20, "y": box["y"] + 20}
        devtools.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [finger]})
        wait_until(lambda: WORDS in value_of("document.getElementById('transcript').textContent"))
        assert value_of("navigator.userActivation.hasBeenActive") is False
        devtools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        wait_until_idle(page)
        expect(page.locator("#finals")).to_contain_text(WORDS)


def test_commands_show_their_slots_and_a_rejection_what_was_nearly_heard(browser, url, recording):
    with opened(browser, url, **PHONE) as page:
        page.locator("#grammar").fill("six nine nine one {DIAL} {room=hall}")
        page.locator("#threshold").press("Home")
        send_file(page, recording)
        expect(page.locator("#finals")).to_have_text("six nine nine one {DIAL, room = hall}", ignore_case=True)

        page.locator("#grammar").fill("six nine nine two")
        page.locator("#threshold").press("End")
        page.locator("#again").tap()
        nearly = r"^\s*\(rejected: nearest “six nine nine two”, .*confidence 0\.\d\d\)\s*$"
        expect(page.locator("#transcript")).to_have_text(re.compile(nearly, re.IGNORECASE))
        expect(page.locator("#transcript")).to_be_in_viewport()

        page.reload()
        expect(page.locator("#grammar")).to_have_value("six nine nine two")
        expect(page.locator("#threshold-value")).to_have_text("1.00")
        page.locator("#threshold-reset").tap()
        send_file(page, recording)
        starts = [json.loads(message) for message in page.sent if isinstance(message, str) and "start" in message]
        assert [start.get("threshold") for start in starts] == [0, 1, None]


def test_slips_leave_the_last_words_and_recording_and_the_space_bar_always_talks(page, recording):
    send_file(page, recording)
    page.locator("#file").set_input_files({"name": "notes.txt", "mimeType": "text/plain", "buffer": b"no audio"})
    expect(page.locator("#error")).to_contain_text("notes.txt")
    page.evaluate("""() => {
        const devices = navigator.mediaDevices;
        devices.getUserMedia = () => (delete devices.getUserMedia, Promise.reject(new Error("denied")));
    }""")
    page.locator("#talk").click()
    expect(page.locator("#error")).to_contain_text("denied")
    page.keyboard.press("Space")
    expect(page.locator("#status")).to_contain_text("too short")
    expect(page.locator("#finals")).to_have_text(WORDS)

    page.locator("#again").click()
    expect(page.locator("#again")).to_be_disabled()
    expect(page.locator("#again")).to_be_enabled()
    expect(page.locator("#finals")).to_have_text(WORDS)
    page.keyboard.down("Space")
    expect(page.locator("#status")).to_have_text("Listening…")


def test_a_long_file_shows_its_progress_and_can_be_stopped(page, recording, tmp_path):
    soundfile.write(tmp_path / "long.wav", np.tile(read_audio(recording, 8000), 200), 8000)
    page.locator("#file").set_input_files(tmp_path / "long.wav")
    expect(page.locator("#transcript")).to_contain_text(WORDS)
    assert 0 < page.locator("#progress").evaluate("bar => bar.value") < 1
    page.get_by_role("button", name="Stop").click()
    wait_until_idle(page)
    expect(page.locator("#finals")).to_contain_text(WORDS)
    assert float(page.locator("#seconds").inner_text()) < soundfile.info(tmp_path / "long.wav").duration / 2


def test_the_transcript_marks_losses_and_lets_a_reader_scroll_back(page):
    show = """async () => {
        const { showMessage } = await import("./page/view.js");
        const word = (word, start) => ({ word, start, end: start + 1 });
        const losses = [1.2, 1.4, 5].map((start) => ({ start, end: start + 0.2 }));
        showMessage({ type: "final", text: "a b", words: [word("a", 0), word("b", 2)] }, losses);
        showMessage({ type: "final", text: "c", words: [word("c", 6)] }, losses);
        const [box, marked] = [document.getElementById("transcript"), document.getElementById("finals").textContent];
        showMessage({ type: "final", text: "word ".repeat(2000) });
        const followed = box.scrollTop;
        box.scrollTop = 0;
        showMessage({ type: "final", text: "more" });
        return [marked, followed > 0, box.scrollTop];
    }"""
    assert page.evaluate(show) == ["a [...] b [...] c ", True, 0]


def test_no_stream_is_open_and_idle_while_the_microphones_prompt_waits(page):
    page.evaluate("""() => {
        const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
        const prompt = () => new Promise((resolve) => (window.allow = resolve));
        navigator.mediaDevices.getUserMedia = (wish) => prompt().then(() => open(wish));
    }""")
    page.keyboard.down("Space")
    wait_until(lambda: page.evaluate("() => 'allow' in window"))
    page.wait_for_timeout(500)
    assert not page.sent
    page.evaluate("() => allow()")
    expect(page.locator("#speech")).to_contain_text(WORDS)
    expect(page.locator("#error")).to_be_empty()


def test_a_server_that_stops_or_changes_is_explained_and_the_status_cleared(browser, recording):
    with ExitStack() as first_server:
        url = first_server.enter_context(in_this_process())
        with opened(browser, url) as page:
            page.keyboard.down("Space")
            expect(page.locator("#transcript")).to_contain_text("SIX")
            first_server.close()
            expect(page.locator("#error")).to_contain_text("The server is stopping")
            page.wait_for_timeout(600)  # the microphone closes after its tail
            wait_until_idle(page)
            page.keyboard.up("Space")

            send_file(page, recording)
            expect(page.locator("#error")).to_contain_text("The server does not answer")
            other = ServeSettings(port=urlsplit(url).port, origins=(f"http://{urlsplit(url).netloc}",))
            with in_background(ToyServer(), other):
                page.locator("#again").click()
                expect(page.locator("#error")).to_contain_text("Reload the page")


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
@pytest.mark.parametrize("kind", [*KINDS, "robust_latent"])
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
