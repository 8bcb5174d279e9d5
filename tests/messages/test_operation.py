"""What an operator and an automation see of `dsr gateway`: its results, its archive, and how it fails."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing
from urllib.request import urlopen

import numpy as np
import pytest
from link_peers import own_environment  # noqa: F401
from voice_messages import (
    FIXTURES,
    KEY,
    MODEL,
    SPEECH,
    WORDS,
    frames_of,
    gateway_on_lines,  # noqa: F401
    received,
    results,
    server_of,
    symbols_of,
)

from dsr import load_client
from dsr.messages import reassembly, spool
from dsr.messages.frame import model_tag
from dsr.messages.framing import Framing
from dsr.messages.pauses import Speech, coded_pauses
from dsr.messages.results import Model, transcribe
from dsr.recognizer.built_in import built_in_models
from dsr.recognizer.hmm.server import HmmServer
from dsr.wire.stream import Stream

STORED = FIXTURES.with_name("a70ae63")
COMMAND = [sys.executable, "-c", "from dsr.cli.main import main; main()"]


def lines_of(frames, sender="ann"):
    return [f"{sender}: {frame.hex()}" for frame in frames]


@pytest.fixture
def commands(tmp_path):
    """Options under which the stored speech is one command."""
    (tmp_path / "codes.jsgf").write_text("#JSGF V1.0;\ngrammar g;\npublic <code> = six nine nine one {open};\n")
    return "--grammar", tmp_path / "codes.jsgf", "--threshold", 0


def long_speech(repeats, pause_frames, max_bytes):
    """The frames of the stored command, said again and again."""
    client = load_client(MODEL)
    symbols = symbols_of()
    spoken = symbols[~coded_pauses(client.payload, client.classes, symbols)]
    symbols = np.vstack([spoken, np.repeat(symbols[:1], pause_frames, axis=0)] * repeats)
    framing = Framing(max_bytes)
    parts = framing.parts(client.payload, Speech(symbols, coded_pauses(client.payload, client.classes, symbols)), 30)
    return framing.messages(client.contract, parts, 0)


def test_a_long_message_goes_on_and_loses_no_command(gateway, commands):
    messages = long_speech(30, pause_frames=40, max_bytes=50)
    found = results(gateway(lines_of(frame for frames in messages for frame in frames), *commands))
    assert [result.get("continues") for result in found] == [True] * (len(messages) - 1) + [None]
    assert len(found) > 1
    assert sum(len(result["commands"]) for result in found) == 30
    assert [tag for result in found for tag in result["tags"]] == ["open"] * 30


def test_a_cut_within_speech_is_marked_and_the_commands_beside_it_are_withheld(gateway, tmp_path):
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0;\ngrammar g;\npublic <code> = (six | nine | one)+ {open};\n")
    messages = long_speech(30, pause_frames=0, max_bytes=50)
    options = ["--grammar", tmp_path / "g.jsgf", "--threshold", 0]
    first, second = results(gateway(lines_of(frame for frames in messages for frame in frames), *options))
    assert (first["continues"], second["continued"]) == (True, True)
    assert first["text"].endswith("[...]")
    assert second["text"].startswith("[...]")
    assert first["withheld"][-1]["end"] > first["seconds"] - 1
    assert second["withheld"][0]["start"] < 1
    assert all(command["end"] < first["seconds"] - 1 for command in first.get("commands", []))


def test_nothing_acts_on_an_incomplete_message_until_a_late_frame_completes_it(gateway, commands, tmp_path):
    (frames,) = long_speech(4, pause_frames=40, max_bytes=100)
    options = [*commands, "--spool", tmp_path / "spool"]
    (early,) = results(gateway(lines_of(frames[:-1]), *options))
    assert not early.keys() & {"commands", "tags", "replaces"}
    assert (early["withheld"][0]["tags"], early["complete"]) == (["open"], False)
    assert results(gateway(lines_of(frames[:1]), *options)) == []
    (late,) = results(gateway(lines_of(frames[-1:]), *options))
    assert (late["tags"], late["complete"], late["replaces"]) == (["open"] * 4, True, early["id"])
    assert (late["time"], "withheld" in late) == (early["time"], False)


def test_a_result_says_when_its_message_was_first_heard():
    (message,) = received([("ann", frame) for frame in frames_of()])
    for piece, heard in zip(message.pieces, (7200, 3600, 7200), strict=True):
        piece.arrival = type(piece.arrival)("ann", 86_400, heard)
    fields = transcribe(Model("tiny", server_of()), message).fields()
    assert (fields["time"], fields["received"]) == ("1970-01-01T01:00:00+00:00", "1970-01-02T00:00:00+00:00")


def test_a_senders_name_cannot_split_a_line_or_reach_the_terminal(gateway):
    names = ["a\u2028b\x9b\x85\x7f\x1b[2J Zoë", "x" * 300, "x" * 301]
    run = gateway([line for name in names for line in lines_of(frames_of(), name)] + lines_of([b"junk"], names[0]))
    assert all(line.isprintable() for line in (run.out + run.err).split("\n"))
    senders = [result["sender"] for result in results(run)]
    assert (senders[0], len(set(senders)), len(senders[1])) == (names[0], 3, 256)
    assert "Zoë" in run.out


def test_the_archive_has_each_messages_speech_and_result(gateway, tmp_path):
    (result,) = results(gateway(lines_of(frames_of(), "../ann"), "--archive", tmp_path / "archive"))
    path = tmp_path / "archive" / result["id"]
    assert sorted(path.parent.iterdir()) == [path.with_suffix(".dsr"), path.with_suffix(".json")]
    assert json.loads(path.with_suffix(".json").read_text()) == {"version": 1, **result}
    assert server_of().decode(path.with_suffix(".dsr")) == WORDS
    assert Stream.load(path.with_suffix(".dsr")).seconds == result["seconds"]


def test_one_gateway_reads_several_models(gateway):
    other = FIXTURES / "top_n" / "model"
    pairs = zip(lines_of(frames_of()), lines_of(frames_of(max_bytes=300, codec="top_n")), strict=False)
    lines = [line for pair in pairs for line in pair] + lines_of(frames_of(max_bytes=300, codec="top_n"))
    found = results(gateway(lines + lines_of(frames_of()), model=f"{MODEL},{other}"))
    assert sorted((result["model"], result["text"]) for result in found) == [(str(MODEL), WORDS), (str(other), WORDS)]
    assert "cannot be told apart" in gateway([], model=f"{MODEL},{MODEL}/server").error
    assert "no such option" in gateway([], "--language", "en", model=f"{MODEL},{other}").error


@pytest.mark.whisper
def test_one_gateway_reads_both_built_in_models_and_gives_each_its_options(gateway):
    lines = [
        line for name in ("english-1", "dictation-1") for line in (STORED / name / "message.hex").read_text().split()
    ]
    options = ["--grammar", STORED / "phrases.txt", "--whisper", "tiny", "--language", "en"]
    english, dictation = results(gateway(lines, *options, model="english,dictation"))
    assert (english["model"], english["commands"][0]["text"]) == ("english-1", "please open the front door")
    assert (dictation["model"], dictation["text"][:15]) == ("dictation-1", "Please open the")


def test_the_frames_of_all_built_in_models_can_be_told_apart():
    folders = set(built_in_models().values())
    assert len({model_tag(load_client(folder).contract) for folder in folders}) == len(folders)


def test_a_gateway_that_could_recognise_nothing_does_not_start(gateway, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pocketsphinx", None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    run = gateway((STORED / "english-1" / "message.hex").read_bytes(), "--spool", tmp_path / "spool", model="english")
    assert "--grammar" in run.error
    assert "Listening" not in run.err


def test_refused_frames_are_read_once_the_settings_are_right(gateway, dsr, tmp_path):
    (tmp_path / "key").write_text(KEY)
    kept = ["--spool", tmp_path / "spool"]
    lines = dsr("send", MODEL, "-", SPEECH, "--key-file", tmp_path / "key").out.split()
    assert "set it aside" in gateway(lines, *kept).err
    assert results(gateway([], *kept, "--key-file", tmp_path / "key", model=FIXTURES / "top_n" / "model")) == []
    assert [result["text"] for result in results(gateway([], *kept, "--key-file", tmp_path / "key"))] == [WORDS]
    assert "set aside" not in gateway([], *kept).err


def test_what_is_set_aside_is_bounded_and_its_loss_is_told(gateway, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MAX_SET_ASIDE", 5)
    monkeypatch.setattr("dsr.messages.gateway._TRIM_EVERY", 4)
    assert "Dropped the oldest 4" in gateway(lines_of([b"junk"] * 21), "--spool", tmp_path / "spool").err
    with closing(spool.Spool(tmp_path / "spool")) as stored:
        assert stored.count_aside()[spool.Aside.UNREADABLE] == 5


def test_a_message_that_fails_is_set_aside_and_those_behind_it_go_on(gateway, tmp_path, monkeypatch):
    decode = HmmServer.decode

    def fail_if_long(server, stream):
        if stream.frames > 100:
            raise RuntimeError("out of memory")
        return decode(server, stream)

    lines = lines_of(frames_of(np.tile(symbols_of(), (2, 1))), "ann") + lines_of(frames_of(), "bob")
    with monkeypatch.context() as patch:
        patch.setattr(HmmServer, "decode", fail_if_long)
        run = gateway(lines, "--spool", tmp_path / "spool")
    assert (json.loads(run.out)["sender"], "out of memory" in run.err) == ("bob", True)
    assert "stay in the spool" in run.error
    assert [result["sender"] for result in results(gateway([], "--spool", tmp_path / "spool"))] == ["ann"]


def test_a_message_that_kills_the_gateway_goes_to_the_back(gateway, tmp_path):
    with closing(spool.Spool(tmp_path / "spool")) as stored:
        for sender in ("ann", "bob"):
            for frame in frames_of():
                stored.add(sender, frame, time.time(), time.time())
        (fatal,) = received([("ann", frame) for frame in frames_of()])  # its rows are the spool's first
        stored.count_attempt(fatal)
        stored.count_attempt(fatal)
    assert [result["sender"] for result in results(gateway([], "--spool", tmp_path / "spool"))] == ["bob", "ann"]


def test_more_senders_than_fit_the_memory_all_come_whole(gateway, monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_BYTES", 60_000)
    run = gateway([f"s{sender}: {frame.hex()}" for frame in frames_of() for sender in range(100)])
    assert [result["complete"] for result in results(run)] == [True] * 100
    assert "fill the memory" in run.err


def test_messages_that_never_end_cannot_keep_others_out(gateway, monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_BYTES", 60_000)
    found = results(gateway([f"s{sender}: {frames_of()[0].hex()}" for sender in range(50)] + lines_of(frames_of())))
    assert sorted(result["complete"] for result in found) == [False] * 50 + [True]


def test_no_replay_of_a_keyed_message_counts_after_any_restart(gateway, dsr, monkeypatch):
    monkeypatch.setenv("DSR_KEY", KEY)
    sent = [dsr("send", MODEL, "-", SPEECH, "--max-bytes", 70, "--parity", 4).out.split() for _ in range(2)]
    lines = [f"{name}: {line}" for name in ("alice", "boss") for line in sent[0]]
    assert [result["sender"] for result in results(gateway(lines[:-4]))] == ["alice"]
    monkeypatch.setattr("time.time", lambda now=time.time: now() + 1e8)
    for replay in (lines, lines[::-1], lines[-4:], sent[0]):
        assert results(gateway(replay)) == []
    assert [result["sender_verified"] for result in results(gateway(sent[1] + lines))] == [False]


def test_a_named_keyed_message_is_refused_under_another_name(gateway, dsr, monkeypatch):
    monkeypatch.setenv("DSR_KEY", KEY)
    sent = dsr("send", MODEL, "-", SPEECH, "--name", "alice").out.split()
    (result,) = results(gateway([f"{name}: {line}" for name in ("boss", "alice") for line in sent]))
    assert (result["sender"], result["sender_verified"]) == ("alice", True)


@pytest.mark.parametrize("arguments", [["gateway", MODEL, "-"], ["send", MODEL, "-", SPEECH]])
def test_a_closed_standard_output_is_one_line(arguments):
    done = subprocess.run([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=lambda: os.close(1))
    assert done.returncode == 1
    assert re.fullmatch("error: standard output is closed.*\n", done.stderr)


def test_a_running_gateway_reloads_its_grammar_counts_results_and_leaves_no_speech_on_disk(tmp_path):
    def say(frames, sender):
        print(*lines_of(frames, sender), sep="\n", file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    def logged(pattern):
        return next(match for line in process.stderr if (match := re.search(pattern, line)))

    grammar = tmp_path / "phrases.txt"
    grammar.write_text("two two\n")
    options = ["--grammar", grammar, "--metrics", "0", "--timeout", "0.5", "--spool", tmp_path / "spool"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "gateway", MODEL, "-", *options], text=True, **pipes) as process:
        try:
            url = logged(r"http://\S+/")[0]
            assert say(frames_of(), "ann")["rejected"]
            for text, answer in (("#JSGF V1.0; public <a> = (", "Kept"), ("six nine nine one\n", "Loaded")):
                grammar.write_text(text)
                process.send_signal(signal.SIGHUP)
                logged(answer)
            assert say(frames_of(), "bob")["text"].upper() == WORDS
            assert not say([b"junk", *frames_of(max_bytes=60)[:1]], "cat")["complete"]
            time.sleep(0.2)
            assert urlopen(f"{url}health").read() == b"ok\n"
            metrics = urlopen(f"{url}metrics").read().decode().splitlines()
        finally:
            process.terminate()
    expected = [f'messages_total{{outcome="{outcome}"}} 1' for outcome in ("accepted", "rejected", "incomplete")]
    expected += ["refused_frames_total 1", 'frames_aside{cause="unreadable"} 1', "frames_total 8", "unread_frames 0"]
    assert {f"dsr_gateway_{line}" for line in expected} <= set(metrics)
    on_disk = b"".join(path.read_bytes() for path in tmp_path.glob("spool*"))
    assert not any(frame in on_disk for frame in frames_of())
