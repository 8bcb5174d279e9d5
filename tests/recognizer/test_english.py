"""The built-in `english` model, as users call it. It has heard neither AN4 nor these noises."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import dsr
from dsr.data.audio import read_audio, resample
from dsr.data.corpora.an4 import an4
from dsr.data.corpora.auto import read_utterances
from dsr.graph.ngram import general_english
from dsr.recognizer.hmm import language, server
from dsr.recognizer.hmm.calibrate import calibrated
from dsr.scoring.wer import AlignedWords, error_rate

RATE = 16_000
COMMANDS = ["open the door {open}", "close the door {close}", "set the timer to 15 {timer}", "yes", "no"]


@pytest.fixture(scope="module")
def task(data):
    return an4(data / "an4")


@pytest.fixture
def no_pocketsphinx(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for module in (general_english, server):
        monkeypatch.setattr(module, "model_file", lambda: None)


def wer(model, utterances, heard=lambda samples: samples):
    pairs = ((utterance.words, model.transcribe(heard(utterance.read(RATE)))) for utterance in utterances)
    return error_rate([AlignedWords.compare(words, text.split()) for words, text in pairs])


@pytest.mark.speech
@pytest.mark.parametrize(
    "heard",
    [
        lambda samples: samples,
        lambda samples: np.pad(samples, 2 * RATE) / 30,
        lambda samples: resample(resample(samples, RATE, 8000), 8000, RATE),
    ],
    ids=["as it is", "faint and between zeros", "telephone band"],
)
def test_it_hears_strangers_under_their_language_model(task, heard):
    model = dsr.load("english", "builtin", grammar=task.language_model)
    assert wer(model, task.dev[::3], heard) < 35


@pytest.mark.speech
def test_a_command_is_accepted_and_other_speech_and_noise_are_not(task, data):
    spoken = max(task.dev, key=lambda utterance: sum(len(word) > 3 for word in utterance.words))
    phrase = " ".join(spoken.words).lower()
    model = dsr.load("english", grammar=[*COMMANDS, phrase + " {mine}"])
    result = model.transcribe(spoken.read(RATE))
    assert (result.lower(), result.tags) == (phrase, ("mine",))
    others = [utterance.read(RATE) for utterance in read_utterances(data / "read5k/dev")[:4]]
    others += [read_audio(path, RATE)[: 4 * RATE] for path in sorted((data / "noise/known").glob("*.flac"))]
    assert [text for text in map(model.transcribe, others) if text] == []


@pytest.mark.speech
def test_long_sentences_calibrate_it_so_that_strangers_commands_are_accepted(task, data):
    sentences = read_utterances(data / "read5k/dev")[::4]
    model = dsr.load("english", "builtin", grammar=[" ".join(utterance.words) for utterance in sentences])
    symbols = [model.client.symbols(utterance.read(RATE)) for utterance in sentences]
    uncalibrated = replace(model.server, calibration=None)
    fitted = calibrated(uncalibrated, symbols, [utterance.words for utterance in sentences])
    assert fitted.calibration

    commands = task.dev[::4]
    for each in (fitted, model.server):
        listener = each.with_grammar([" ".join(utterance.words) for utterance in commands])
        results = [listener.decode(model.client.encode(utterance.read(RATE))) for utterance in commands]
        assert sum(map(bool, results)) >= 0.85 * len(commands)


@pytest.mark.speech
def test_with_no_grammar_it_compiles_general_english_once(data, tmp_path, monkeypatch):
    pytest.importorskip("pocketsphinx")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(language, "WORDS", 3000)
    monkeypatch.setattr(language, "BIGRAMS", 10_000)
    utterances = read_utterances(data / "read5k/dev")[:3]
    assert wer(dsr.load("english", "builtin"), utterances) < 65
    monkeypatch.setattr(language, "general_english", None)
    assert dsr.load("english", "builtin").transcribe(utterances[0].read(RATE))


def test_without_a_grammar_or_pocketsphinx_it_says_how_to_give_one(dsr, tmp_path, no_pocketsphinx):
    soundfile.write(tmp_path / "silence.wav", np.zeros(RATE), RATE)
    result = dsr("decode", "english", tmp_path / "silence.wav")
    assert result.status == 1
    assert "--grammar FILE" in result.err
    assert "pip install pocketsphinx" in result.err


def test_without_pocketsphinx_a_server_still_takes_grammars(no_pocketsphinx):
    model = dsr.load("english", "builtin")
    model.server.warm_up()
    assert model.server.with_grammar(COMMANDS).decode(model.client.encode(np.zeros(RATE, np.float32))) == ""
