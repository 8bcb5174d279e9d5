"""`dsr inbox`: its routes, and its page in Chromium."""

import io
import json
import os
import shutil
import subprocess
import wave
from pathlib import Path
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from browsers import PHONE, chromium, expect, watched_page
from live import PATIENCE, get, without
from voice_messages import MODEL, WORDS, frames_of

from dsr.errors import DsrError
from dsr.messages.inbox.routes import inbox_server
from dsr.runtime.access import HttpAccess
from dsr.wire.stream import Stream

STORED = Path(__file__).parents[1] / "fixtures" / "a70ae63"
TOKEN = "a+token+of+some+length"
MARKUP = "<img src=x onerror=alert(1)>"


def archive(folder, name, text, minute=0, model="dictation-1", **fields):
    """Store a message as a gateway does. Its nth word lasts from second n."""
    words = [{"word": word, "start": n, "end": n + 0.9} for n, word in enumerate(text.split())]
    time = f"2026-01-31T{minute // 60:02}:{minute % 60:02}:00+00:00"
    record = {"version": 1, "id": name, "text": text, "words": words, "sender": "ann", "time": time, "model": model}
    shutil.copy(STORED / model / "speech.dsr", folder / f"{name}.dsr")
    (folder / f"{name}.json").write_text(json.dumps(record | {"complete": True, "gaps": []} | fields))


@pytest.fixture
def url(tmp_path):
    with inbox_server(tmp_path, "127.0.0.1", 0, HttpAccess()) as server:
        yield server.url


def listing(url, **query):
    return json.loads(get(url, f"/messages?{urlencode(query)}")[1])


def found(url, **query):
    return [message["id"] for message in listing(url, **query)["messages"]]


def test_messages_are_listed_newest_first_and_searched_whatever_the_case_and_accents(url, tmp_path):
    archive(tmp_path, "a", "Meet at the CAFÉ", 2)
    archive(tmp_path, "b", "the bridge is out", 1, sender="Zoë", tags=["ROAD"])
    archive(tmp_path, "c", "", 3, unmatched=[{"start": 0, "end": 1, "nearest": "open the gate", "confidence": 0.2}])
    archive(tmp_path, "d", "held for an hour", 0, received="2026-01-31T01:00:00Z")
    assert found(url) == ["d", "c", "a", "b"]
    assert found(url, limit=2) == ["d", "c"]
    queries = {"cafe meet": ["a"], "ZOE": ["b"], "road": ["b"], "gate": ["c"], "cafe bridge": [], ".*": []}
    assert {query: found(url, q=query) for query in queries} == queries


def test_the_list_follows_the_folder_and_hides_what_was_replaced(url, tmp_path):
    archive(tmp_path, "a", "the [...] is out")
    revision = listing(url)["revision"]
    assert listing(url, revision=revision) == {"revision": revision}
    archive(tmp_path, "b", "the bridge is out", replaces="a")
    assert found(url, revision=revision) == ["b"]
    (tmp_path / "b.json").unlink()
    assert found(url) == ["a"]


def test_what_a_gateway_archives_is_listed(url, tmp_path):
    first, second, *rest = frames_of()
    lines = [f"ann: {frame.hex()}" for frame in [first, second, *rest]] + [
        f"bob: {frame.hex()}" for frame in [first, *rest]
    ]
    command = [*without("torch"), "gateway", MODEL, "-", "--archive", tmp_path]
    subprocess.run(command, input="\n".join(lines), text=True, check=True, capture_output=True)
    (whole,) = listing(url, q="ann")["messages"]
    (cut,) = listing(url, q="bob")["messages"]
    assert (whole["text"], whole["playable"], len(cut["gaps"])) == (WORDS, False, 1)
    assert listing(url)["unreadable"]["count"] == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_is_read(url, tmp_path, encoding):
    archive(tmp_path, "a", "café")
    record = json.loads((tmp_path / "a.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps(record, indent=2, ensure_ascii=False), encoding, newline="\r\n")
    assert found(url, q="café") == ["a"]


@pytest.mark.parametrize("content", ["", "{", "[]", '{"text": 1}', "[" * 9999, {"version": 2}, {"seconds": np.nan}])
def test_a_file_that_is_no_message_is_named_and_hides_no_other(url, tmp_path, content):
    archive(tmp_path, "good", "hello")
    if isinstance(content, dict):
        archive(tmp_path, "bad", "hello", **content)
    else:
        (tmp_path / "bad.json").write_text(content)
    assert found(url) == ["good"]
    assert listing(url)["unreadable"] == {"count": 1, "names": ["bad.json"]}


def test_only_listed_messages_are_served_and_only_to_this_machines_names(tmp_path):
    (tmp_path / "archive").mkdir()
    archive(tmp_path, "outside", "secret")
    with inbox_server(tmp_path / "archive", "127.0.0.1", 0, HttpAccess()) as server:
        assert get(server.url, "/audio?id=../outside")[0] == get(server.url, "/page/../routes.py")[0] == 404
        assert get(server.url, "/messages", Host="rebound.example")[0] == 403


def test_any_address_but_loopback_needs_a_token_and_a_wrong_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.delattr("socket.create_server")
    with pytest.raises(DsrError, match="needs a token"):
        inbox_server(tmp_path, "0.0.0.0", 0, HttpAccess())
    with pytest.raises(DsrError, match="--archive"):
        inbox_server(tmp_path / "missing", "127.0.0.1", 0, HttpAccess())


def test_the_command_plays_a_message_with_its_gap_and_needs_no_torch(tmp_path):
    archive(tmp_path, "whole", "hello")
    archive(tmp_path, "cut", "hello", gaps=[{"start": 0.5, "end": 1.0}])
    command = [*without("torch", "torchaudio"), "inbox", tmp_path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"DSR_TOKEN": TOKEN}) as inbox:
        try:
            url = inbox.stdout.readline().strip()
            assert urlsplit(url).hostname == "127.0.0.1"
            assert {get(url, path)[0] for path in ("/", "/messages", "/audio?id=whole")} == {401}
            assert get(url, f"/messages?token={TOKEN}")[0] == 200
            sounds = {}
            for name in ("whole", "cut"):
                with build_opener(ProxyHandler({})).open(f"{url}audio?id={name}&token={TOKEN}") as response:
                    content = response.read()
                with wave.open(io.BytesIO(content)) as file:
                    sounds[name] = np.frombuffer(file.readframes(file.getnframes()), "<i2")
        finally:
            inbox.terminate()
        assert inbox.wait(PATIENCE) == 0
    assert len(sounds["whole"]) == Stream.load(tmp_path / "whole.dsr").frames * 640
    assert abs(sounds["whole"]).max() > 1000
    assert len(sounds["cut"]) == len(sounds["whole"]) + 8000
    assert not sounds["cut"][8000:16000].any()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.mark.browser
@pytest.mark.parametrize("device", [{}, PHONE], ids=["mouse", "touch"])
def test_the_page_shows_messages_as_they_come_plays_and_searches_them(browser, tmp_path, device):
    def press(locator):
        return locator.tap() if device else locator.click()

    server = inbox_server(tmp_path, "127.0.0.1", 0, HttpAccess(TOKEN))
    with watched_page(browser, server.url, timezone_id="Asia/Tokyo", locale="en-GB", **device) as page:
        items = page.locator(".message")
        with server:
            page.goto(f"{server.url}?token={TOKEN}")
            expect(page.locator("#count")).to_contain_text("No messages yet")
            words = [{"word": "bridge", "start": 0, "end": 1, "confidence": 0.2}, {"word": "out", "start": 3, "end": 4}]
            archive(tmp_path, "a", "bridge [...] out", 1, words=words, gaps=[{"start": 1, "end": 3}], complete=False)
            expect(items.locator(".words")).to_have_text("bridge [...] out")
            expect(items.locator(".doubtful")).to_have_text("bridge")
            expect(items.locator(".heading")).to_have_text("ann 31 Jan 2026, 09:01:00")
            expect(items).to_contain_text("Incomplete")

            press(items.get_by_role("button", name="Play"))
            page.wait_for_function("() => document.querySelector('audio')?.currentTime > 0")
            command = {"text": "go", "tags": ["GO", "room=hall"], "slots": {"room": "hall"}, "start": 0, "end": 0.9}
            archive(tmp_path, "b", "go", 2, "english-1", commands=[command], sender="x" * 200)
            archive(tmp_path, "c", MARKUP, 3, sender=MARKUP, tags=[MARKUP])
            expect(items.locator(".words")).to_have_text(
                [f"{MARKUP} {{{MARKUP}}}", "go {GO, room = hall}", "bridge [...] out"]
            )
            expect(items.first.locator(".sender")).to_have_text(MARKUP)
            expect(items.nth(1).locator(".play")).to_be_hidden()
            assert (page.locator("main img").count(), items.last.locator("audio").count()) == (0, 1)
            assert page.evaluate("() => document.documentElement.scrollWidth <= screen.width")

            for number in range(60):
                archive(tmp_path, f"n{number}", f"all well {number}", 10 + number)
            expect(page.locator("#count")).to_have_text("63 messages")
            expect(items).to_have_count(50)
            press(page.locator("#more"))
            expect(items).to_have_count(63)
            press(page.locator("#search"))
            page.keyboard.type("BRIDGE")
            expect(items.locator(".words")).to_have_text(["bridge [...] out"])
        expect(page.locator("#error")).to_contain_text("The server does not answer")
        expect(items).to_have_count(1)
