"""Commands and unmatched speech in final results, and their way to an automation."""

import json
import signal
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
from cutting_relay import CuttingRelay
from link_peers import Mosquitto, listening, own_environment  # noqa: F401
from live import finish, metric, serving, serving_object, started, wait_until
from toy_live import ToyClient, ToyServer, packets_of, speech

from dsr.recognizer.model import load_server
from dsr.runtime.connection import Connection
from dsr.runtime.protocol import ResumeRequest
from dsr.runtime.serve import in_background
from dsr.runtime.server.results import ResultLog
from dsr.runtime.settings import ServeSettings
from dsr.scoring.transcript import Command, Transcript, Word
from dsr.wire.stream import Stream

MODEL = Path(__file__).parents[1] / "fixtures" / "v1" / "runners_up" / "model"
SPEECH = Stream.load(MODEL.parent / "speech.dsr")
VOCABULARY = [f"w{number}" for number in range(1, 8)]


def streamed(url, frames, **options):
    with Connection(ToyClient(), url, **options) as connection:
        connection.send(frames)
        return connection.finish(), connection.reconnections


def decoded(frames):
    decoder = ToyServer(VOCABULARY).new_decoder()
    decoder.push(*packets_of(frames))
    return Transcript.from_segments([*decoder.take_finals(), decoder.finish()])


@pytest.mark.parametrize("budgets", [(), (1500, 1700, 1300, 1900)], ids=["unbroken", "cut"])
def test_each_command_and_each_rejection_comes_once_with_the_streams_times(budgets):
    frames = speech(0, 20)
    with (
        serving_object(ToyServer(VOCABULARY)) as first,
        serving_object(ToyServer(VOCABULARY)) as second,
        CuttingRelay([first, second], budgets) as relay,
    ):
        live, reconnections = streamed(relay.url, frames)
    expected = decoded(frames)
    assert reconnections == len(budgets)
    assert len(expected.commands) > 3 < len(expected.unmatched)
    assert (live.commands, live.unmatched, live.tags) == (expected.commands, expected.unmatched, expected.tags)


def two_commands():
    words = [Word("lamp", 1, 2), Word("on", 2, 3), Word("open", 4, 5), Word("door", 5, 7)]
    commands = [Command("lamp on", ("LAMP",), {}, 0.9, 1, 3), Command("open door", ("DOOR",), {}, 0.9, 4, 7)]
    return Transcript(words, ("LAMP", "DOOR"), 0.9, commands=commands)


def test_a_command_with_a_word_that_was_guessed_in_an_outage_is_not_one():
    results = ResultLog(frame_ms=1000, resume=None)
    results.add_loss(first_frame=5, frames=2)
    news = results.add_final(two_commands())
    assert (news, news.tags, [command.text for command in news.commands]) == ("lamp on", ("LAMP",), ["lamp on"])
    assert [(speech.nearest, speech.weakest_word) for speech in news.unmatched] == [("open door", "door")]


@pytest.mark.parametrize(("delivered", "tags", "unmatched"), [(3, ("DOOR",), 0), (2, ("DOOR",), 1), (5, (), 1)])
def test_a_replay_never_repeats_the_tags_of_words_that_were_delivered(delivered, tags, unmatched):
    news = ResultLog(1000, ResumeRequest("id", final_until=delivered)).add_final(two_commands())
    assert (news.tags, len(news.unmatched), news.rejected) == (tags, unmatched, not tags)


class ListSink(nullcontext):
    def __init__(self):
        super().__init__()
        self.results = []
        self.is_up = True

    def publish(self, text):
        wait_until(lambda: self.is_up)
        self.results.append(json.loads(text))


def test_final_results_are_published_once_though_the_link_is_cut():
    sink = ListSink()
    frames = speech(0, 20)
    with in_background(ToyServer(VOCABULARY), ServeSettings(port=0, publish=sink)) as url:
        with CuttingRelay([url], (1500, 1700)) as relay:
            streamed(relay.url, frames)
        streamed(url, [9] * 4, grammar="w9")
    *results, last = sink.results
    commands = [command for result in results for command in result.get("commands", [])]
    assert [(one["text"], one["slots"]) for one in commands] == [
        (one.text, one.slots) for one in decoded(frames).commands
    ]
    assert len(results) == len({result["id"] for result in results}) == 20
    assert {(result["sender"], result.get("own_grammar")) for result in results} == {("127.0.0.1", None)}
    assert (last["tags"], last["own_grammar"]) == (["W9"], True)


def test_a_broker_that_is_away_holds_up_no_stream_and_what_is_dropped_is_counted(monkeypatch):
    monkeypatch.setattr("dsr.runtime.server.publishing._MAX_WAITING", 5)
    sink = ListSink()
    sink.is_up = False
    with in_background(ToyServer(), ServeSettings(port=0, publish=sink)) as url:
        assert streamed(url, speech(0, 20))[0]
        dropped = metric(url, "dsr_unpublished_results_total")
        sink.is_up = True
        wait_until(lambda: len(sink.results) + dropped == 20)
    assert dropped in (14, 15)  # one may have left the queue for the sink


def words_of(url):
    with started(url, SPEECH, threshold=0) as (websocket, _):
        return finish(websocket, SPEECH.packets)[0].lower()


@pytest.mark.links
@pytest.mark.parametrize("workers", [1, 2])
def test_the_command_publishes_and_reads_its_grammar_again_on_sighup(tmp_path, workers):
    def hang_up(text, lines):
        grammar.write_text(text)
        server.send_signal(signal.SIGHUP)
        return [server.stderr.readline() for _ in range(lines)]

    grammar = tmp_path / "phrases.txt"
    grammar.write_text("six nine nine one {CODE}\n")
    with Mosquitto(tmp_path, "allow_anonymous true") as broker, listening(f"mqtt://:{broker.port}/home") as (_, heard):
        options = ["--grammar", grammar, "--workers", workers, "--publish", f"mqtt://:{broker.port}/home/speech"]
        with serving(MODEL, *options, command=[sys.executable, "-m", "dsr.cli"]) as server:
            while "To talk" not in server.stderr.readline():
                pass
            assert words_of(server.url) == "six nine nine one"
            assert "stays as it was" in hang_up("#JSGF V1.0; grammar g; public <a> = <missing>;", 1)[0]
            assert words_of(server.url) == "six nine nine one"
            (tmp_path / "codes.txt").write_text("six nine nine one\n")
            importing = "#JSGF V1.0; grammar g; import <codes>; public <a> = <codes> {NEW};"
            assert hang_up(importing, workers) == ["The grammar was read again.\n"] * workers
            assert words_of(server.url) == "six nine nine one"
            wait_until(lambda: len(heard) == 3)
    assert sorted(json.loads(line)["tags"] for _, line in heard) == [["CODE"], ["CODE"], ["NEW"]]


def test_a_small_grammar_with_a_huge_network_of_tags_counts_against_the_servers_bound():
    doubling = "".join(f"<r{k}> = <r{k + 1}> {{a}} | <r{k + 1}> {{a}};\n" for k in range(11))
    grammar = f"#JSGF V1.0;\ngrammar g;\npublic <a> = one {{n}} <r0>;\n{doubling}<r11> = two {{t}} three;\n"
    with (
        serving_object(load_server(MODEL, "builtin"), max_grammar_arcs=1000) as url,
        started(url, SPEECH, grammar=grammar) as (_, first),
        started(url, SPEECH, grammar="one") as (_, second),
    ):
        assert (first["type"], second["code"]) == ("ready", "busy")


def test_windows_is_told_what_the_server_needs(dsr, monkeypatch):
    monkeypatch.setattr("dsr.cli.serve.sys", SimpleNamespace(platform="win32"))
    assert "Linux or macOS" in dsr("serve", MODEL).error
