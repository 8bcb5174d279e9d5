"""The messages, spools, sender's state and firmware program of a70ae63 give their words."""

import re
import shutil
import sqlite3
from contextlib import closing
from hashlib import sha256

import pytest
import soundfile
from c_builds import compile_with, run
from link_peers import own_environment  # noqa: F401
from voice_messages import FIXTURES, KEY, MODEL, SPEECH, WORDS, gateway_on_lines, results  # noqa: F401

from dsr import load_client
from dsr.firmware.export import export_c

STORED = FIXTURES.with_name("a70ae63")
MESSAGES = STORED / "messages"


def lines_of(name, sender=""):
    return [f"{sender}: {line}" for line in (MESSAGES / f"{name}.hex").read_text().split()]


@pytest.mark.parametrize(("name", "lost"), [("plain", 0), ("parity", 2), ("keyed", 0), ("keyed_parity", 1)])
def test_a_stored_message_gives_its_words(gateway, monkeypatch, name, lost):
    if "keyed" in name:
        monkeypatch.setenv("DSR_KEY", KEY)
    (result,) = results(gateway(lines_of(name)[lost:]))
    assert (result["text"], result["complete"], result["rebuilt"]) == (WORDS, True, lost)


def test_a_stored_spool_gives_what_waits_in_it_and_knows_what_was_delivered(gateway, tmp_path):
    spool = shutil.copy(MESSAGES / "spool.sqlite", tmp_path)
    found = results(gateway(lines_of("plain", "ann") + lines_of("plain", "cat")[1:], "--spool", spool))
    assert [(result["sender"], result["text"]) for result in found] == [("bob", WORDS), ("cat", WORDS)]


def test_a_stored_keyed_spool_does_so_too(gateway, tmp_path, monkeypatch):
    monkeypatch.setenv("DSR_KEY", KEY)
    spool = shutil.copy(MESSAGES / "keyed_spool.sqlite", tmp_path)
    (result,) = results(gateway(lines_of("keyed", "ann") + lines_of("keyed", "boss"), "--spool", spool))
    assert (result["sender"], result["text"]) == ("bob", WORDS)


def test_the_spool_that_was_kept_for_a_model_moves_into_the_links(gateway, tmp_path, monkeypatch):
    monkeypatch.setenv("DSR_KEY", KEY)
    name = sha256(f"{load_client(MODEL).contract} the link `-` []".encode()).hexdigest()[:12]
    earlier = tmp_path / "state" / "dsr" / f"spool-{name}.sqlite"
    earlier.parent.mkdir(parents=True)
    shutil.copy(MESSAGES / "keyed_spool.sqlite", earlier)
    assert results(gateway([], model=FIXTURES / "top_n" / "model")) == []
    assert [result["sender"] for result in results(gateway(lines_of("keyed", "ann")))] == ["bob"]
    assert not earlier.exists()


def test_two_stored_messages_that_share_a_number_are_not_spliced(gateway):
    first = lines_of("other")
    second = lines_of("plain")
    for lines in (first[1:] + second, [*first, second[0], first[-1], *second[1:]]):
        earlier, later = results(gateway(lines))
        assert earlier["complete"] == (lines[0] == first[0])
        assert (later["text"], later["complete"]) == (WORDS, True)


def test_a_stored_senders_state_keeps_its_silence(dsr, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    (tmp_path / "dsr").mkdir()
    state = shutil.copy(MESSAGES / "sender.sqlite", tmp_path / "dsr")
    with closing(sqlite3.connect(state)) as database:
        (end,) = database.execute("SELECT end FROM silences").fetchone()
    waits = []
    monkeypatch.setattr("time.time", lambda: end - 3)
    monkeypatch.setattr("time.sleep", waits.append)
    assert dsr("send", MODEL, "-", SPEECH, "--lora", "short-fast", "--duty-cycle", 1).status == 0
    assert waits[0] == pytest.approx(3)


@pytest.mark.compilers
@pytest.mark.whisper
def test_the_released_manuals_firmware_program_gives_its_words(gateway, tmp_path):
    export_c(load_client("dictation"), tmp_path / "c")
    flags = "-O1 -Wno-unused-parameter"
    program = compile_with(tmp_path / "c", STORED / "firmware" / "main.c", tmp_path / "talk", flags)
    samples, _ = soundfile.read(STORED / "speech.flac", dtype="int16")
    lines = run(program, stdin=samples.tobytes()).stdout.decode().split()
    (result,) = results(gateway(lines, "--whisper", "base", "--language", "en", model="dictation"))
    assert re.match("please open the (front|flight) door", result["text"].lower())
    assert result["complete"]
