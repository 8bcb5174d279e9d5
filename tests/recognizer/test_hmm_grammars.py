"""Grammars, tags, confidences and rejection on the HMM server."""

import json
import pickle
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from live import without
from tiny import ENGINES

from dsr import DsrError, load, load_server
from dsr.data.audio import read_audio
from dsr.data.transcripts import read_transcripts
from dsr.recognizer.hmm.calibrate import calibrated
from dsr.recognizer.model import save
from dsr.runtime.connection import Connection
from dsr.runtime.serve import in_background
from dsr.scoring.transcript import Transcript, Word

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
BANDS = ("topology=monophone", "frontend=two_bands", "estimator=band_mlps", "estimator.weights=30000")
BANDS += ("estimator.training.epochs=6", "bootstrap.realignments=0")  # other tests train the same, so they are shared
JSGF = """#JSGF V1.0;
grammar digits;
public <number> = (one {1} | two {2} | six {6} | nine {9})+;
"""


def read_split(corpus, split):
    texts = read_transcripts(corpus / split / "text")
    return [(read_audio(corpus / split / f"{name}.wav", 8000), " ".join(words)) for name, words in texts.items()]


@pytest.fixture(scope="module")
def folder(model, corpus, tmp_path_factory):
    """A model that is calibrated on utterances outside the test set."""
    recognizer = load(model, "builtin")
    utterances = read_split(corpus, "dev") + read_split(corpus, "train")[:20]
    symbols = [recognizer.client.symbols(samples) for samples, _ in utterances]
    server = calibrated(recognizer.server, symbols, [text.split() for _, text in utterances])
    folder = tmp_path_factory.mktemp("calibrated") / "model"
    save(folder, recognizer.client, server)
    return folder


@pytest.fixture(scope="module")
def spoken(corpus):
    return read_split(corpus, "test")


@pytest.fixture
def speech(corpus):
    return corpus / "test" / "test0.wav"


def test_a_grammar_is_a_file_its_text_or_a_list(folder, spoken, tmp_path):
    samples, text = spoken[0]
    (tmp_path / "phrases").write_text(f"{text}\nnone\n")
    for grammar in (tmp_path / "phrases", str(tmp_path / "phrases"), f"{text}\nnone", [text, "none"], (text,)):
        assert load(folder, grammar=grammar).transcribe(samples) == text
    for grammar, message in (("phrases.txt", "no such file"), (5, "is none"), ([1], "is none"), ([], "phrase")):
        with pytest.raises(DsrError, match=message):
            load_server(folder, grammar=grammar)


def test_with_grammar_never_opens_a_string(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one").write_text("two\n")
    server = load_server(folder)
    assert server.with_grammar("one").graph_search.vocabulary == ["ONE"]
    with pytest.raises(DsrError, match="looks like a file's name"):
        server.with_grammar("phrases.txt")


def test_a_connections_grammar_and_threshold_share_what_they_can(folder):
    server = load_server(folder)
    listener = server.with_grammar(["one"])
    assert listener.tables is server.tables
    assert listener.with_decoding(threshold=0.9).graph_search is listener.graph_search


@pytest.mark.parametrize("engine", ENGINES)
def test_speech_in_the_list_is_accepted_and_other_speech_and_noise_are_not(folder, spoken, engine):
    listed = sorted({text for _, text in spoken})[::2]
    recognizer = load(folder, engine, grammar=listed)
    for samples, text in spoken:
        transcript = recognizer.transcribe(samples)
        if text in listed:
            assert (transcript, transcript.rejected) == (text, False)
            assert transcript.confidence >= 0.5
    others = [recognizer.transcribe(samples) for samples, text in spoken if text not in listed]
    assert sum(transcript.rejected for transcript in others) >= len(others) - 1 >= 3
    assert all(transcript.words == () for transcript in others if transcript.rejected)
    assert recognizer.transcribe(np.random.default_rng(0).normal(0, 0.05, 16000)) == ""


@pytest.mark.parametrize("engine", ENGINES)
def test_the_threshold_decides_under_the_models_own_language_model_too(folder, spoken, engine):
    samples, text = spoken[0]
    confidence = load(folder, engine).transcribe(samples).confidence
    assert confidence == pytest.approx(load(folder, "builtin").transcribe(samples).confidence, abs=0.01)
    assert load(folder, engine, threshold=confidence - 0.02).transcribe(samples) == text
    rejected = load(folder, engine, threshold=1).transcribe(samples)
    assert (rejected, rejected.rejected, rejected.confidence) == ("", True, pytest.approx(confidence, abs=0.01))
    for threshold in (-0.1, 1.1, float("nan"), "high"):
        with pytest.raises(DsrError, match="threshold="):
            load_server(folder, threshold=threshold)


@pytest.mark.parametrize("system", ["top_n", "runners_up", "split_vq"])
def test_a_released_model_measures_confidence_only_when_asked(system):
    run = FIXTURES / system
    plain = load_server(run / "model").decode(run / "speech.dsr")
    measured = load_server(run / "model", threshold=0).decode(run / "speech.dsr")
    assert plain.confidence is None
    assert [word[:3] for word in measured.words] == [word[:3] for word in plain.words]
    assert 0 < measured.confidence < 1


def test_a_stream_takes_one_command_after_another_with_their_tags(folder, spoken):
    recognizer = load(folder, grammar=JSGF)
    pause = np.random.default_rng(0).normal(0, 1e-3, 12000)
    samples = np.concatenate([part for samples, _ in spoken[:3] for part in (samples, pause)])
    decoder = recognizer.server.stream()
    decoder.push(*recognizer.client.encode(samples).packets)
    finals = decoder.take_finals()
    digits = {"ONE": "1", "TWO": "2", "SIX": "6", "NINE": "9"}
    assert finals == [text for _, text in spoken[:3]]
    assert [final.tags for final in finals] == [tuple(map(digits.get, final.split())) for final in finals]
    whole = recognizer.transcribe(samples)
    assert whole.tags == sum((final.tags for final in finals), ())
    assert whole.confidence == min(command.confidence for command in whole.commands)


@pytest.mark.parametrize(
    "options",
    [
        ("topology=whole_word",),
        (*BANDS, "merge=two_level"),
        (*BANDS, "merge=recombination", "codec=none", "acoustic=fixed"),
    ],
    ids=["whole words", "two levels", "product"],
)
def test_other_graphs_take_grammars_and_thresholds(train, spoken, options):
    folder, _ = train(*options)
    samples, text = spoken[0]
    recognizer = load(folder, grammar=JSGF, threshold=0)
    transcript = recognizer.transcribe(samples)
    assert (transcript, len(transcript.tags)) == (text, len(text.split()))
    assert load(folder, grammar=JSGF, threshold=1).transcribe(samples).rejected
    misheard = load(folder, grammar=["six"], threshold=0).transcribe(samples)
    assert not misheard or misheard.confidence < transcript.confidence


def test_half_a_sentence_is_rejected(folder, spoken):
    samples, text = spoken[0]
    transcript = load(folder, grammar=[f"{text} {text} {text}"]).transcribe(samples)
    assert (transcript, transcript.rejected) == ("", True)


def test_a_connection_brings_its_own_grammar(folder, spoken):
    recognizer = load(folder, "builtin")
    samples, _ = spoken[0]
    expected = recognizer.server.with_grammar(JSGF).decode(recognizer.client.encode(samples))
    with in_background(recognizer.server) as url, Connection(recognizer.client, url, grammar=JSGF) as connection:
        connection.send(samples)
        transcript = connection.finish()
    assert expected.tags
    assert (transcript, transcript.tags) == (expected, expected.tags)
    assert transcript.confidence == pytest.approx(expected.confidence, abs=1e-3)


def test_decode_prints_tags_confidences_and_rejections(dsr, folder, spoken, speech, tmp_path):
    (tmp_path / "digits.gram").write_text(JSGF)
    command = ("decode", folder, speech, "--grammar", tmp_path / "digits.gram")
    for options in ([], ["--confidence"], ["--nbest", 1]):
        record = json.loads(dsr(*command, "--format", "json", *options).out)
        assert record["text"] == spoken[0][1]
        assert len(record["tags"]) == len(record["words"])
        assert 0.5 <= record["confidence"] < 1
        record = json.loads(dsr(*command, "--format", "json", "--threshold", 1, *options).out)
        assert (record["text"], record["words"], record["rejected"]) == ("", [], True)
    assert dsr(*command, "--threshold", 1).out == "test0\t\n"
    assert "no such file" in dsr("decode", folder, speech, "--grammar", tmp_path / "gone").error


def test_a_guessed_pronunciation_is_shown_and_can_be_corrected(dsr, folder, speech, tmp_path):
    (tmp_path / "phrases").write_text("one nixit\n")
    assert "NIXIT is not in the dictionary" in dsr("decode", folder, speech, "--grammar", tmp_path / "phrases").err
    server = load_server(folder, grammar=["one nixit"])
    assert list(server.describe().made_pronunciations) == ["NIXIT"]
    assert list(server.with_grammar(["nixit two"]).describe().made_pronunciations) == ["NIXIT"]
    (tmp_path / "own.dict").write_text("nixit N IH K S\n")
    corrected = server.with_decoding(grammar=["one nixit"], lexicon=tmp_path / "own.dict")
    assert not corrected.describe().made_pronunciations
    assert list(corrected.lexicon.variants("NIXIT")) == [("N", "IH", "K", "S")]


def test_an_exported_grammar_and_threshold_are_stored(python_m, folder, speech, tmp_path):
    (tmp_path / "digits.gram").write_text(JSGF)
    options = [f"grammar={tmp_path}/digits.gram", "threshold=0.25", f"out={tmp_path}/model"]
    assert python_m("dsr.export", f"model={folder}", *options).status == 0
    stored = load(tmp_path / "model")
    expected = load(folder, grammar=JSGF).transcribe(speech)
    assert stored.server.describe().decoding["threshold"] == 0.25
    assert vars(stored.transcribe(speech)) == vars(expected)


def test_evaluate_counts_the_rejected(python_m, folder, corpus, spoken, tmp_path):
    (tmp_path / "phrases").write_text(spoken[0][1])
    options = ["corpus=kaldi", f"corpus.test={corpus}/test", f"grammar={tmp_path}/phrases", f"out={tmp_path}/out"]
    assert "Rejected utterances" in python_m("dsr.evaluate", f"model={folder}", *options).out
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    hypotheses = read_transcripts(tmp_path / "out" / "transcripts" / "test.hyp")
    assert 5 <= results["rejected"]["test"] <= sum(not words for words in hypotheses.values()) < len(spoken)
    assert results["decoding"]["threshold"] == 0.4


def test_grammars_and_lattices_need_neither_torch_nor_kaldifst(folder, spoken, speech, tmp_path):
    (tmp_path / "digits.gram").write_text(JSGF)
    load(folder).client.encode(speech).save(tmp_path / "a.dsr")
    command = without("torch", "kaldifst", "k2", "onnxruntime", "soundfile")
    options = ["--grammar", tmp_path / "digits.gram", "--nbest", "1"]
    output = subprocess.check_output([*command, "decode", folder, tmp_path / "a.dsr", *options], text=True, timeout=120)
    assert output == f"a-1\t{spoken[0][1]}\n"


def test_too_little_data_leaves_a_model_uncalibrated(model, spoken):
    recognizer = load(model)
    server = replace(recognizer.server, calibration=None)
    samples, text = spoken[0]
    assert calibrated(server, [recognizer.client.symbols(samples)], [text.split()]) is server
    assert calibrated(server, [], []) is server


def test_segments_join_without_the_rejected_and_survive_pickling():
    first = Transcript([Word("a", 0, 1)], ["x"], 0.9)
    rejected = Transcript(confidence=0.1, rejected=True)
    joined = Transcript.from_segments([first, rejected, Transcript([Word("b", 2, 3)], ["y"], 0.7)])
    assert (joined, joined.tags, joined.confidence, joined.rejected) == ("a b", ("x", "y"), 0.7, False)
    assert Transcript.from_segments([rejected, Transcript()]).rejected
    assert vars(pickle.loads(pickle.dumps(joined))) == vars(joined)
