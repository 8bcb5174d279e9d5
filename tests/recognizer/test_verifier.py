"""Commands, endpoints and verification, on scores that are made from phones."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from tiny import topology

from dsr import DsrError, storage
from dsr.graph.grammar_compiler import compile_grammar
from dsr.graph.lexicon import Lexicon
from dsr.recognizer.hmm import calibrate
from dsr.recognizer.hmm.calibration import GENERIC, Calibration
from dsr.recognizer.hmm.command_decoder import CommandDecoder
from dsr.recognizer.hmm.graph_search import GraphSearch
from dsr.recognizer.hmm.options import Decoding
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD, Verifier
from dsr.search.beam import Mixtures
from dsr.search.builtin import BuiltinEngine

TOPOLOGY = topology(states=2)
LEXICON = Lexicon({"pump": (tuple("xyxz"),), "on": (tuple("yz"),), "off": (tuple("zxzx"),), "go": (tuple("yxy"),)})
PUMP, ON, OFF, GO, OTHER = "xyxz", "yz", "zxzx", "yxy", "zyzyzy"
LIST = ("pump on {on}", "pump off {off}", "go {go}")


def pause(seconds):
    return "." * round(seconds / 0.03)


class PhoneScorer:
    """A symbol is the state that leads its frame."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def accept(self, runs, last):
        for run in runs:
            noise = self.rng.normal(0, 0.2, (len(run), TOPOLOGY.states))
            yield (8 * np.eye(TOPOLOGY.states)[run[:, 0]] + noise).astype(np.float32)


def decoder_of(phones, grammar, is_message, threshold=DEFAULT_THRESHOLD):
    """Each phone takes four frames, and each dot a frame of silence."""
    compiled = compile_grammar(grammar if isinstance(grammar, str) else list(grammar), LEXICON, TOPOLOGY)
    decoding = Decoding(acoustic_scale=0.7, insertion_penalty=2, beam=60, max_active=1000)
    transitions = np.full(3 * TOPOLOGY.states, -0.7)
    search = GraphSearch(compiled.graph, compiled.grammar, compiled.lexicon, transitions, decoding, BuiltinEngine(), 30)
    mixtures = Mixtures(np.zeros((0, 0)), 0.7)
    verifier = Verifier(search, TOPOLOGY, mixtures, GENERIC, threshold)
    decoder = CommandDecoder(SimpleNamespace(payload=None, fields=1), PhoneScorer(), mixtures, verifier, is_message)
    states = [state for phone in phones for state in ([3] if phone == "." else np.repeat(TOPOLOGY.units[phone], 2))]
    decoder.push_symbols(np.array(states, np.int64).reshape(-1, 1))
    return decoder


def message(phones, grammar=LIST, **options):
    return decoder_of(phones, grammar, is_message=True, **options).finish()


def finals(phones):
    return decoder_of(phones + pause(3), LIST, is_message=False).take_finals()


def test_a_command_has_its_words_tags_times_and_confidences():
    result = message(pause(0.3) + PUMP + ON + pause(0.3))
    (command,) = result.commands
    assert (result, result.tags, result.unmatched) == ("pump on", ("on",), ())
    assert command == ("pump on", ("on",), {}, result.confidence, 0.3, 1.02)
    assert 0.9 < result.confidence <= min(word.confidence for word in result.words)


def test_one_wrong_word_sinks_a_long_command_and_is_named():
    result = message(PUMP * 3 + OFF + PUMP * 3, ["pump pump pump on pump pump pump {on}"])
    assert (result, result.rejected, result.tags, result.commands) == ("", True, (), ())
    (speech,) = result.unmatched
    assert speech.nearest == "pump pump pump on pump pump pump"
    assert speech.weakest_word in ("on", None)
    assert (speech.start, speech.end) == pytest.approx((0, 3.36), abs=0.1)


def test_a_word_without_a_tag_matters_less_but_is_no_likelier():
    phones = "xyzz" + ON
    tagged, untagged = (
        message(phones, f"public <c> = {rule};", threshold=0) for rule in ("pump on {1}", "pump (on) {1}")
    )
    assert tagged.words == untagged.words
    assert tagged.confidence < untagged.confidence


@pytest.mark.parametrize("seconds", [0, 0.5, 1.5, 8])
@pytest.mark.parametrize("parts", [(OTHER, PUMP + ON), (PUMP + ON, OTHER)], ids=["before", "after"])
def test_other_speech_anywhere_in_a_message_stops_its_command(parts, seconds):
    result = message(pause(seconds).join(parts))
    assert (result, result.rejected, result.commands, len(result.unmatched)) == ("", True, (), 1)


@pytest.mark.parametrize("seconds", [0.5, 1.5, 8])
def test_a_pause_in_a_message_is_a_hesitation_or_parts_two_commands(seconds):
    result = message(pause(seconds).join([PUMP, OFF, GO, PUMP + ON]))
    assert [command.text for command in result.commands] == ["pump off", "go", "pump on"]
    assert result.tags == ("off", "go", "on")
    assert result.confidence == min(command.confidence for command in result.commands)


def test_half_a_sentence_is_rejected():
    assert message(PUMP + pause(1)).rejected
    assert message(GO + pause(1) + PUMP + pause(1)).rejected


def test_silence_gives_nothing_but_the_least_speech_is_reported():
    for silence in ("", pause(20)):
        assert vars(message(silence, threshold=0)) == vars(message(""))
    assert not message("").rejected
    (speech,) = message(pause(2) + "z" + pause(2)).unmatched
    assert speech.start <= 2.04 < speech.end


def test_a_long_wait_changes_the_confidence_little():
    waited = message(pause(40) + PUMP + ON + pause(10))
    assert waited.confidence == pytest.approx(message(pause(1) + PUMP + ON + pause(1)).confidence, abs=0.03)


def test_a_live_stream_ends_a_command_at_a_pause_and_waits_longer_within_one():
    assert finals(pause(1.2).join([GO, PUMP + ON, PUMP + pause(0.3), OFF])) == ["go", "pump on", "pump off"]
    assert [final.rejected for final in finals(PUMP + pause(3) + OFF)] == [True, True]


def test_a_live_stream_judges_speech_with_no_pause_in_it_as_one():
    for phones in (OTHER + pause(0.5) + GO, GO + OTHER * 3 + GO):
        assert [final.rejected for final in finals(phones)] == [True]


def test_a_live_stream_recovers_from_other_speech_and_reports_it():
    result = decoder_of(OTHER + pause(3) + GO, LIST, is_message=False).finish()
    assert (result, result.rejected, len(result.unmatched)) == ("go", False, 1)


@pytest.mark.parametrize("wait", range(56, 76, 3))
def test_no_wait_cuts_the_start_of_a_command(wait):
    assert finals("." * wait + PUMP + ON) == ["pump on"]
    assert finals(pause(28) + "." * wait + PUMP + ON) == ["pump on"]


@pytest.mark.parametrize("other", ["", OTHER, OTHER + pause(0.5) + OTHER])
def test_garbage_takes_any_speech_and_gives_no_words(other):
    grammar = "public <c> = <GARBAGE> pump (on {on} | off {off}) <GARBAGE>;"
    result = message(other + PUMP + OFF + other, grammar)
    assert (result, result.tags, result.commands[0].text) == ("pump off", ("off",), "pump off")
    assert message("zzzyyyzzz", grammar).rejected


def test_refitting_finds_the_optimum_that_a_search_without_gradients_finds():
    rng = np.random.default_rng(0)
    trials = [np.column_stack([np.ones(count), rng.normal(size=count)]) for count in rng.integers(1, 5, 200)]
    are_right = [bool((rng.random(len(trial)) < expit(trial @ [2, 3])).all()) for trial in trials]

    def loss(weights):
        right = np.array([expit(trial @ weights).prod() for trial in trials])
        likelihood = np.where(are_right, calibrate.RIGHT_WEIGHT * np.log(right), np.log1p(-right)).sum()
        return calibrate._PULL * np.square(weights - 1).sum() - likelihood

    expected = minimize(loss, [1, 1], method="Nelder-Mead", options={"xatol": 1e-5}).x
    verdicts = [SimpleNamespace(inputs=trial, bonuses=np.zeros(len(trial))) for trial in trials]
    assert calibrate.fitted_weights([1.0, 1.0], list(map(calibrate.Trial, verdicts, are_right))) == pytest.approx(
        expected, rel=1e-3
    )


def test_a_calibration_is_stored_with_its_version():
    tree = storage.to_tree(replace(GENERIC, acoustic_scale=0.5))
    assert vars(Calibration.from_tree(tree)) == vars(GENERIC) | {"acoustic_scale": 0.5}
    assert Calibration.from_tree({"slope": 2.1, "bias": 5.8, "version": 1}) is GENERIC
    with pytest.raises(DsrError, match="upgrade dsr"):
        Calibration.from_tree(tree | {"version": 3})
